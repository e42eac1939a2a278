"""Checks of the range sensor. A broken camera looks like open sky, so it has to see the ground."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from constraints.kernel import Array
from mapping.frames import DepthImage, Frame, PointCloud
from offboard.findings import Finding
from offboard.preflight.lidar_view import check_lidar_view
from offboard.preflight.nearest import check_nearest
from offboard.preflight.returns import GROUND_RANGE_SHARE, TILT_ERROR_DEG, Ground, rays_of
from offboard.px4.link import Link
from offboard.sensor_settings import Sensor, names_of
from offboard.sensors.source import ExplainsSilence, FrameSource
from offboard.settings import VehicleProfile

FRAMES_WANTED = 4
GOOD_RATE_HZ = 5.0
OLDEST_S = 0.5
NEWEST_S = -0.1
"""The ages between which a frame's stamp is believed."""
NEAREST_GROUND_M = 0.5
"""Depth cameras are blind nearer than about this."""
LEAST_GROUND_RAYS = 20
LEAST_DESCENT = 0.1
"""A ray must meet the ground within its share of the range, and fall by this much for each metre."""
LEAST_SEEN_SHARE = 0.2
MOST_EMPTY_SHARE = 0.5
UNDERGROUND_M = 0.4
MOST_UNDERGROUND_SHARE = 0.05
BLIND_SHARE = 0.75
"""A camera that has the ground too near in this share of its view may well return nothing."""


async def check_sensor(
    link: Link,
    source: FrameSource,
    sensor: Sensor,
    vehicle: VehicleProfile,
    timeout_s: float,
    on_frame: Callable[[Frame], None] = lambda _: None,
    driver: FrameSource | None = None,
    fix_for_silence: str | None = None,
) -> list[Finding]:
    """`driver` is what lies behind `source`, if that is not a driver itself.

    `fix_for_silence` is the advice if no frames come and the driver cannot say why.
    """
    frames: list[Frame] = []
    ages_s: list[float] = []
    driver = driver or source
    explaining = driver if isinstance(driver, ExplainsSilence) else None

    def enough() -> bool:
        while (frame := source.take()) is not None:
            frames.append(frame)
            on_frame(frame)
            ages_s.append(link.now_s() - frame.time_s - sensor.clock_offset_s)
        return len(frames) >= FRAMES_WANTED or (explaining is not None and explaining.is_hopeless)

    while source.take() is not None:
        pass  # These have waited for an unknown time.
    await link.until(enough, timeout_s)
    if len(frames) < FRAMES_WANTED:
        if explaining is not None:
            return [Finding("sensor", "fail", *explaining.why_silent())]
        fix = fix_for_silence or how_to_get_frames([sensor], 0)
        return [Finding("sensor", "fail", f"{len(frames)} frames arrived in {timeout_s:g} s", fix)]
    findings = [check_timing([frame.time_s for frame in frames], min(ages_s))]
    findings += check_model(frames[-1], sensor)
    if isinstance(frames[-1], DepthImage):
        findings.append(check_field_of_view(frames[-1], sensor))
    state, ground = link.telemetry.state(), None
    if state is not None and np.isfinite(state.attitude).all():
        # In the air, the ground is taken to be where it was at PX4's origin.
        height_m = vehicle.leg_height_m + (0.0 if link.telemetry.status().landed else state.position[2])
        findings.append(check_ground(frames[-1], sensor, state.attitude, height_m))
        findings.append(check_nearest(frames, sensor, state.attitude, height_m, vehicle.radius_m))
        ground = Ground.under(sensor, state.attitude, height_m)
    clouds = [frame for frame in frames if isinstance(frame, PointCloud)]
    if sensor.scans and clouds and not link.clock.is_ours:  # Our simulator's view is the declared one.
        findings.append(check_lidar_view(clouds, sensor, ground, vehicle.radius_m))
    return findings


def how_to_get_frames(sensors: Sequence[Sensor], index: int) -> str:
    """For one of them, whose frames the user's own driver must send."""
    sensor = sensors[index]
    if sensor.source == "program":
        fix = "start the driver that calls drone.feed_depth or drone.feed_cloud before take-off"
        if sum(other.source == "program" for other in sensors) > 1:
            fix += f', with sensor="{names_of(sensors)[index]}"'
        return fix
    sharing = [
        n for n, other in enumerate(sensors) if (other.source, other.port) == (sensor.source, sensor.port)
    ]
    if len(sharing) == 1:
        return f"start the driver that sends to port {sensor.port}, or change sensor.source"
    return (
        f"{len(sharing)} sensors share port {sensor.port}, which serves one driver. Have it set byte 7 of "
        f"this sensor's headers to {sharing.index(index)}, or give each driver a sensor.port of its own"
    )


def check_timing(stamps_s: list[float], age_s: float) -> Finding:
    if not (np.diff(stamps_s) > 0).all():
        return Finding("sensor", "fail", "its time stamps do not advance", "stamp each frame at its capture")
    if not NEWEST_S <= age_s <= OLDEST_S:
        detail = f"its frames are stamped {abs(age_s):.2f} s in the {'past' if age_s > 0 else 'future'}"
        return Finding("sensor", "fail", detail, "check the driver's clock and sensor.clock_offset_s")
    rate_hz = 1 / float(np.median(np.diff(stamps_s)))
    detail = f"frames arrive at {rate_hz:.0f} Hz, {max(age_s, 0) * 1e3:.0f} ms old"
    if round(rate_hz) < GOOD_RATE_HZ:
        return Finding("sensor", "warn", detail, "send 10 frames a second or more")
    return Finding("sensor", "ok", detail)


def check_model(frame: Frame, sensor: Sensor) -> list[Finding]:
    name, model, is_image = "sensor model", sensor.traits, isinstance(frame, DepthImage)
    if model is None:
        detail = "its readings are taken at their word, so sky stays shut and stray pixels block the way"
        is_stereo = sensor.source == "realsense" or (sensor.source == "ros2" and _has_zeros(frame))
        return [Finding(name, "warn", detail, 'set sensor.model = "d435"')] * is_stereo
    if model.scans != is_image:
        return []
    sent, wanted = ("depth images", "point clouds") if is_image else ("point clouds", "depth images")
    return [
        Finding(
            name, "fail", f"{sent} arrive, not a {sensor.model}'s", f"send {wanted}, or change sensor.model"
        )
    ]


def _has_zeros(frame: Frame) -> bool:
    """That is how a real depth camera says "no return"."""
    return isinstance(frame, DepthImage) and not frame.depth_m.all()


def check_field_of_view(image: DepthImage, sensor: Sensor) -> Finding:
    height, width = image.depth_m.shape
    wide_deg = math.degrees(2 * math.atan(width / 2 / image.pinhole.fx))
    high_deg = math.degrees(2 * math.atan(height / 2 / image.pinhole.fy))
    detail = f"{wide_deg:.0f}° by {high_deg:.0f}°, in {width} × {height} pixels"
    if wide_deg > sensor.horizontal_fov_deg - 5 and high_deg > sensor.vertical_fov_deg - 5:
        return Finding("sensor view", "ok", detail)
    fix = f"set sensor.horizontal_fov_deg = {wide_deg:.0f} and sensor.vertical_fov_deg = {high_deg:.0f}"
    return Finding("sensor view", "warn", f"{detail}, narrower than the settings say", fix)


def check_ground(frame: Frame, sensor: Sensor, attitude: Array, height_m: float) -> Finding:
    """Judges the rays that must end on the ground, `height_m` under the body's centre, or sooner."""
    name = "sensor ground"
    fix = "check its lens cap, what else blocks its view, its driver or renderer, and sensor.rotation_deg"
    directions, ranges_m = rays_of(frame)
    readings = ranges_m > 0
    up, drop_m = Ground.under(sensor, attitude, height_m)
    descent = -(directions @ up)
    # Rays near the horizon are left out: a slope of a few degrees would let them pass.
    least_descent = max(drop_m / (GROUND_RANGE_SHARE * sensor.range_m), LEAST_DESCENT)
    at_ground = (descent > least_descent) & (descent < drop_m / NEAREST_GROUND_M)
    returns = readings & (ranges_m <= sensor.range_m)
    if isinstance(frame, DepthImage):
        is_blind = bool(np.mean(descent > drop_m / NEAREST_GROUND_M) > BLIND_SHARE)
    else:  # A camera's cloud has no rays to go by, but for its axis.
        is_blind = not (sensor.scans or sensor.column_m) and -up[0] > drop_m / NEAREST_GROUND_M
    if is_blind and (not returns.any() or returns.mean() < LEAST_SEEN_SHARE):
        detail = "it faces the ground from too near to measure it, so it may be broken"
        return Finding(name, "warn", detail, "check again with the vehicle held 1 m up")
    if not readings.any():
        return Finding(name, "fail", "its frames hold no reading at all", fix)
    if at_ground.sum() < LEAST_GROUND_RAYS or sensor.column_m > 0:
        if returns.any():
            return Finding(name, "ok", "the ground is out of its view, but it sees other things")
        detail = "it sees nothing, and the ground is out of its view, so it may be broken"
        return Finding(name, "warn", detail, "check again with something in front of it")
    sunk_m = ranges_m[returns] * (descent[returns] - math.sin(math.radians(TILT_ERROR_DEG))) - drop_m
    if (
        sensor.traits is not None
        and returns.any()
        and np.mean(sunk_m > UNDERGROUND_M) > MOST_UNDERGROUND_SHARE
    ):
        detail = "much of what it sees lies under the ground, so it may be mounted otherwise than is set"
        return Finding(name, "warn", detail, "check sensor.rotation_deg, on level ground")
    seen = returns[at_ground].mean()
    empty = (readings & ~returns)[at_ground].mean()
    if seen < LEAST_SEEN_SHARE or empty > MOST_EMPTY_SHARE:
        detail = f"it sees nothing in {1 - seen:.0%} of the view where the ground must be, so it is broken"
        return Finding(name, "fail", detail, fix)
    return Finding(name, "ok", f"it sees a surface in {seen:.0%} of the view where the ground must be")
