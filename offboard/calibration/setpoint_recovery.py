"""Recovers the attitude setpoints that fell between a log's samples.

PX4 logs them at 20 Hz, which leaves the time of a step open by 50 ms: most of the delay to be measured.
It logs the rate setpoints at 50 Hz, and each is the attitude error times a gain, so it gives one more.
"""

import numpy as np

from constraints.kernel import Array
from offboard.calibration.samples import Series, rms

MOST_GAIN_ERROR_SHARE = 0.15
MOST_MISMATCH_SHARE = 0.5
"""Beyond either, the rate setpoints did not come from these gains and attitude errors alone."""
COMPARED_PERCENTILE = 95
"""The worst mismatches are at steps, which the two topics sample at different times."""


def recover_setpoints(
    attitude: Series, setpoint: Series, rates: Series, yaw_rate: Series, gains_per_s: tuple[float, float]
) -> Series:
    """`setpoint`, with the recovered ones among it if the two agree.

    `rates` are the roll and pitch rate setpoints, and `yaw_rate` is the feed-forward about the vertical.
    """
    from scipy.spatial.transform import Rotation, Slerp

    rates = rates.where(attitude.covers(rates.time_s) & setpoint.covers(rates.time_s))
    shared = setpoint.where(rates.covers(setpoint.time_s) & attitude.covers(setpoint.time_s))
    if not len(shared.time_s):
        return setpoint
    attitude_at = Slerp(attitude.time_s, Rotation.from_quat(attitude.values, scalar_first=True))
    world_from_body, z_axis = attitude_at(rates.time_s), np.array([0.0, 0.0, 1.0])
    feedback = rates.values
    if len(yaw_rate.time_s):
        feedback = feedback - yaw_rate.at(rates.time_s) * world_from_body.inv().apply(z_axis)[:, :2]
    # PX4 multiplies the gains by twice the vector part of the error's quaternion.
    vector = feedback / (2 * np.array(gains_per_s))
    scalar = np.sqrt(np.maximum(1 - (vector**2).sum(axis=1), 0))
    error = Rotation.from_quat(np.column_stack((scalar, vector, np.zeros_like(scalar))), scalar_first=True)
    recovered = world_from_body * error

    axis = attitude_at(shared.time_s).apply(z_axis)
    logged_error = Rotation.from_quat(shared.values, scalar_first=True).apply(z_axis) - axis
    if not _agree(logged_error, Series(rates.time_s, recovered.apply(z_axis)).at(shared.time_s) - axis):
        return setpoint
    quaternions = np.vstack((setpoint.values, recovered.as_quat(scalar_first=True)))
    return Series(np.r_[setpoint.time_s, rates.time_s], quaternions).usable()


def _agree(logged: Array, recovered: Array) -> bool:
    mismatch = np.linalg.norm(recovered - logged, axis=1)
    compared = mismatch <= np.percentile(mismatch, COMPARED_PERCENTILE)
    logged, recovered = logged[compared], recovered[compared]
    power = float(np.sum(logged**2))
    same_size = abs(float(np.sum(logged * recovered)) - power) < MOST_GAIN_ERROR_SHARE * power
    return same_size and rms(recovered - logged) < MOST_MISMATCH_SHARE * rms(logged)
