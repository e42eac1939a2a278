"""Flies the pilot on RotorPy's Hummingbird, a plant that we did not write, through forests in its wind.

python -m scripts.hummingbird --flights 20
"""

import argparse
import math
from collections import deque
from typing import Any

import numpy as np
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

from constraints.kernel import Array
from offboard.log.summary import Summary
from offboard.messages import LAST_PHASES, AttitudeSetpoint, Phase, State, Status
from offboard.process.flight import Flight
from offboard.process.preparation import prepare
from offboard.rotations import rotation_matrix
from sitl.geometry.outline import outline_of
from sitl.referee.summary import refereed
from sitl.sdf import load_world
from sitl.sensor.simulated import SimulatedSensor
from worlds.scenario import Scenario
from worlds.scenario_file import load_scenario

STEP_S = 0.01
MOST_THRUST_N = 20.0
"""What a thrust command of 1 stands for."""
PROFILE = {
    "mass_kg": 0.5,
    "hover_thrust": 0.245,
    "thrust_slope": 1.0,
    "thrust_lag_s": 0.01,
    "attitude_lag_s": 0.1,
    "attitude_delay_s": 0.04,
    "drag_per_s": 0.45,
    "radius_m": 0.27,
    "leg_height_m": 0.08,
}
"""From RotorPy's table of the vehicle. Its legs are our guess, since RotorPy's ground touches the centre."""
WIND_M_S = 6.0
"""It blows where the paper's gust does. Drag and lift make 3 to 6 m/s² of it, depending on the side."""
PLANNING_STEPS = 3


class HummingbirdFlight(Flight):
    """The pilot gets RotorPy's exact state, and its setpoints act one step later. The sensor is ours."""

    def __init__(self, scenario: Scenario, wind: Array) -> None:
        super().__init__(scenario, prepare(scenario), None)
        self._scenario, self._wind, self._world = scenario, wind, load_world(scenario.world)

    def _fly(self) -> Summary:
        pilot, scenario = self._make_pilot(), self._scenario
        sensor = SimulatedSensor(scenario, self._world, scenario.seed)
        plant: dict[str, Any] = {name: np.zeros(3) for name in ("x", "v", "w", "wind")}
        plant |= {"q": np.array([0.0, 0.0, 0.0, 1.0]), "rotor_speeds": np.zeros(4)}
        vehicle = Multirotor(quad_params, plant, "cmd_ctatt", enable_ground=True)
        command = {"cmd_thrust": 0.0, "cmd_q": plant["q"]}
        rows, plans, armed, velocity = [], deque[Any](), True, np.zeros(3)
        for tick in range(round((self.settings.mission.timeout_s + 60) / STEP_S)):
            now_s, attitude = tick * STEP_S, np.roll(plant["q"], 1)
            position = plant["x"] + [0, 0, scenario.vehicle.leg_height_m]
            force = rotation_matrix(attitude).T @ ((plant["v"] - velocity) / STEP_S + [0, 0, vehicle.g])
            velocity, landed = plant["v"].copy(), bool(plant["x"][2] < 0.005)
            rows.append([now_s, *position, *attitude, *velocity, 0.0, 0.0, 0.0])
            state = State(now_s, position, velocity, attitude, plant["w"].copy(), force)
            step = pilot.step(state, Status(armed, True, landed), now_s)
            self._observe(step, 0.0)
            if step.phase in LAST_PHASES:
                break

            in_gust = 1 < position[0] < 10 and abs(position[1]) < 10
            plant = vehicle.step(plant | {"wind": self._wind * in_gust}, command, STEP_S)
            if isinstance(setpoint := step.setpoint, AttitudeSetpoint):
                command = {
                    "cmd_thrust": MOST_THRUST_N * setpoint.thrust,
                    "cmd_q": np.roll(setpoint.attitude, -1),
                }
                armed = not (step.phase is Phase.TOUCHDOWN and landed and setpoint.thrust < 0.1)

            sensor.follow(now_s, position, attitude)
            if sensor.due(now_s) and (frame := sensor.capture(sensor.trail())) is not None:
                pilot.add_frame(frame)
            if plans and tick >= plans[0][0]:
                pilot.deliver(plans.popleft()[1])
            if (job := pilot.next_job()) is not None:
                plans.append((tick + PLANNING_STEPS, job.run()))
        truth = np.array(rows)
        truth[:, 0] -= pilot.takeoff_end_s or truth[-1, 0]
        summary = self._summarise(flown_in="RotorPy", seed=scenario.seed)
        return refereed(
            summary, self.settings, self._world, outline_of(scenario), truth, self._totals.tracked_s
        )


def fly_hummingbird(number: int) -> Summary:
    """Flight 0 is in the bundled forest. Each later one has a new forest, and turns the wind."""
    scenario = load_scenario(
        world=f"forest:{number}" if number else "forest", seed=number, vehicle=PROFILE, gust=[],
        sensor={"model": "d435"}, simulation={"model": "profile"},
    )  # fmt: skip
    angle = math.pi / 4 + 2.4 * number
    return HummingbirdFlight(scenario, WIND_M_S * np.array([math.cos(angle), math.sin(angle), 0.0])).run()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=20)
    flights = [fly_hummingbird(number) for number in range(parser.parse_args().flights)]
    print("| arrivals | collisions | uncertified steps | flight time | tracking error | largest gust |")
    print("|---|---|---|---|---|---|")
    print(
        f"| {sum(f.passed for f in flights)} of {len(flights)} | {sum(bool(f.collided) for f in flights)} "
        f"| {sum(f.uncertified_steps for f in flights) / sum(f.steps for f in flights):.2%} "
        f"| {np.mean([f.flight_time_s for f in flights]):.1f} s "
        f"| {np.mean([f.tracking_error_mean_m for f in flights]):.3f} m "
        f"| {np.median([f.largest_gust_estimate for f in flights]):.1f} m/s² |"
    )


if __name__ == "__main__":
    main()
