"""How far PX4's estimate strays with each source of position. docs/simulator.md gives the evidence."""

from dataclasses import dataclass

from sitl.model.tuple_algebra import Triple
from worlds.scenario import Positioning, Simulation


@dataclass(frozen=True, slots=True)
class EstimateErrors:
    """Standard deviations on each axis: east, north and up, or roll, pitch and yaw."""

    wander_m: float
    """A smooth error of position that forgets itself within a few seconds."""
    velocity_m_s: Triple
    attitude_rad: Triple
    reported_m: tuple[float, float]
    """What PX4 believes its error to be: sideways, over both axes, and vertically."""
    walk_m_per_root_s: float = 0.0
    walk_m_per_root_m: float = 0.0
    """A random walk of the position, with time and with the distance flown."""
    walk_memory_s: float = 1e9
    velocity_bandwidth_rad_s: float = 1.5


_ERRORS: dict[Positioning, EstimateErrors] = {
    "mocap": EstimateErrors(0.004, (0.008, 0.008, 0.008), (0.002, 0.002, 0.005), (0.02, 0.013)),
    "vio": EstimateErrors(
        0.01, (0.035, 0.035, 0.022), (0.004, 0.004, 0.01), (0.03, 0.02), walk_m_per_root_m=0.018
    ),
    "gnss": EstimateErrors(
        0.02,
        (0.11, 0.11, 0.07),
        (0.007, 0.007, 0.025),
        (0.26, 0.26),
        walk_m_per_root_s=0.08,
        walk_memory_s=100.0,
        velocity_bandwidth_rad_s=0.7,
    ),
}
_GAZEBO_REPORTS_M = (0.152, 0.17)
"""As PX4 main does in flight. Its estimator assumes more noise than Gazebo's GNSS has."""


def errors_of(simulation: Simulation) -> EstimateErrors:
    if simulation.positioning != "gazebo":
        return _ERRORS[simulation.positioning]
    drift_m = simulation.drift_m
    reported_m = max(2**0.5 * drift_m, _GAZEBO_REPORTS_M[0]), max(drift_m, _GAZEBO_REPORTS_M[1])
    return EstimateErrors(drift_m, (0.008, 0.008, 0.004), (0.001, 0.001, 0.003), reported_m)
