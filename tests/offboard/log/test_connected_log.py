from dataclasses import replace

import numpy as np

from offboard.log import format as wire
from offboard.log.reader import LogReader
from offboard.log.replay import replay
from offboard.messages import MISSION_PHASES
from offboard.process.connected import ConnectedFlight
from offboard.px4.options import LinkOptions
from sitl.sdf import sample_world
from tests.support.bench import bench
from worlds.scenario import Scenario


def test_a_connected_flight_logs_two_bytes_a_pixel_and_replays_exactly(tmp_path):
    def within_range(frame):
        return replace(frame, depth_m=np.minimum(frame.depth_m, np.float32(20.0004)))

    def stop_after_takeoff(step):
        if step.phase in MISSION_PHASES:
            flight.pilot.request_stop()

    with bench(speed=2, parameters={"MC_YAW_P": 3.0}) as vehicle:
        vehicle.edit_frame = within_range
        hop = Scenario(goal=(0, 0, 1), sensor={"source": "stream", "port": vehicle.sensor_port})
        flight = ConnectedFlight(hop, vehicle.url, LinkOptions(arm=True), sample_world)
        flight.run(tmp_path, on_step=stop_after_takeoff)
    log = LogReader(tmp_path / "flight.mcap")
    frames = [log.parse(entry) for entry in log.entries() if entry.topic == wire.FRAME]
    assert log.settings.yaw_gain_per_s == 3.0
    assert len(frames) > 10 and not any(frame.planes for frame in frames)
    assert wire.POINTS in {entry.topic for entry in log.entries()}
    assert replay(log.path, tolerance=0).first_difference is None
