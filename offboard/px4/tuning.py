"""The PX4 parameters that the pilot and the guardian must know."""

from collections.abc import Mapping

from mapping.failsafe.path import Failsafe
from offboard.settings import YAW_GAIN_PER_S, FlightSettings, PositionLoop

FAILSAFE_DEFAULTS = {
    "COM_OF_LOSS_T": Failsafe().loss_timeout_s,
    "MPC_ACC_HOR": Failsafe().acceleration_m_s2,
    "MPC_JERK_AUTO": Failsafe().jerk_m_s3,
    "MPC_XY_P": 0.95,
    "MPC_XY_VEL_P_ACC": 1.8,
    "MPC_XY_VEL_I_ACC": 0.4,
}
TUNING_DEFAULTS = FAILSAFE_DEFAULTS | {"MC_YAW_P": YAW_GAIN_PER_S}
_LEAST = 0.01
"""PX4 stores values outside its own ranges too, and the formulas divide by these."""


def failsafe_of(parameters: Mapping[str, float]) -> Failsafe:
    values = {**FAILSAFE_DEFAULTS, **parameters}
    stiffness_per_s2 = values["MPC_XY_P"] * values["MPC_XY_VEL_P_ACC"] + values["MPC_XY_VEL_I_ACC"]
    return Failsafe(
        loss_timeout_s=round(values["COM_OF_LOSS_T"], 3),  # As a float32, 0.2 is a little more.
        acceleration_m_s2=max(values["MPC_ACC_HOR"], _LEAST),
        jerk_m_s3=max(values["MPC_JERK_AUTO"], _LEAST),
        stiffness_per_s2=max(stiffness_per_s2, _LEAST),
    )


def tuned(settings: FlightSettings, parameters: Mapping[str, float]) -> FlightSettings:
    """For a PX4 with these parameters. One that is missing, or is no sound gain, keeps its default."""
    gains = TUNING_DEFAULTS | {name: value for name, value in parameters.items() if 0 < value < float("inf")}
    loop = PositionLoop(
        position_gain=gains["MPC_XY_P"],
        velocity_gain=gains["MPC_XY_VEL_P_ACC"],
    )
    return settings.model_copy(
        update={"yaw_gain_per_s": gains["MC_YAW_P"], "position_loop": loop, "failsafe": failsafe_of(gains)}
    )
