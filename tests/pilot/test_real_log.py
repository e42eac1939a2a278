"""A log from real PX4 in Gazebo, in log format 1, must still open and give the same setpoints.

After a deliberate change to the pilot, fly the scenario `paper` with --sim gazebo and
simulation.sensor_pixels = [48, 36], and cut its log with offboard.log_reader.cut_log(..., 10, views=False).
"""

from pathlib import Path

from offboard.replay import replay


def test_a_flight_on_real_px4_replays_to_the_same_setpoints():
    result = replay(Path(__file__).parent / "data/px4_gazebo.mcap")
    assert result.first_difference is None
    assert result.steps > 900
