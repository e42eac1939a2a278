"""The sensors' frames in a bag, on PX4's clock. They pass the checks that those from a live topic do."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from mapping.frames import Frame
from offboard.errors import InputError
from offboard.findings import Finding
from offboard.preflight.completion import named_for
from offboard.ros2 import wire
from offboard.ros2.frames import FrameReader, info_topic_of
from offboard.ros2.settings import BASE_FRAME_ID
from offboard.ros2.topics import FRAME_KINDS, full_name
from offboard.ros2.transforms import STATIC_TOPIC, StaticTransforms
from offboard.sensor_settings import Sensor, title_of
from offboard.sensors.millimetres import in_whole_millimetres
from offboard.shadow.bag import Bag
from offboard.shadow.bag_clock import BagClock


class Arrival(NamedTuple):
    time_s: float
    """When the bag received it, on PX4's clock."""
    sensor: int
    frame: Frame | None
    refusal: str = ""
    """Why there is no frame."""


def with_topics(sensors: Sequence[Sensor], bag: Bag) -> list[Sensor]:
    """A single sensor needs no topic, if the bag has only one that could be its own."""
    offered = sorted(topic for topic, kind in bag.kinds.items() if kind in FRAME_KINDS)
    choice = f"set its topic to one of {', '.join(offered)}"
    if not offered:
        raise InputError(
            f"{bag.path}: holds no depth Image, PointCloud2 or LaserScan; record the sensor's topic"
        )
    found = []
    for index, sensor in enumerate(sensors):
        if sensor.source == "none":
            raise InputError('sensor.source is "none", so there is no use for a bag; remove it, or --bag')
        if sensor.topic is None and (len(sensors) > 1 or len(offered) > 1):
            raise InputError(f"{title_of(sensors, index)} has no topic to be read from {bag.path}; {choice}")
        topic = full_name(sensor.topic or offered[0])
        if topic not in offered:
            raise InputError(
                f"{bag.path}: holds no frames on {topic} for {title_of(sensors, index)}; {choice}"
            )
        source = "ros2" if sensor.source == "simulator" else sensor.source
        found.append(sensor.model_copy(update={"topic": topic, "source": source}))
    return found


class BagFrames:
    def __init__(
        self,
        bag: Bag,
        sensors: Sequence[Sensor],
        clock: BagClock,
        span_s: tuple[float, float],
        base_frame_id: str = BASE_FRAME_ID,
    ) -> None:
        """Each sensor has its topic. Only what was received within `span_s` of PX4's clock is read."""
        self._bag, self._sensors, self._clock, self._span_s = bag, sensors, clock, span_s
        self._now_s, self._base_frame_id, self._transforms = 0.0, base_frame_id, StaticTransforms()
        for record in bag.records({STATIC_TOPIC} if bag.kinds.get(STATIC_TOPIC) == wire.TRANSFORMS else ()):
            with suppress(wire.BadMessage):
                self._transforms.add(bag.decode(record))

    def mounted(self) -> tuple[list[Sensor], list[Finding]]:
        """The sensors with what the bag's TF adds to their mountings. Call `refuse_useless` first."""
        sensors, findings = list(self._sensors), []
        for index, sensor in enumerate(self._sensors):
            for record in self._bag.records({sensor.topic or ""}):
                with suppress(wire.BadMessage):
                    sensors[index], found = self._reader(sensor).mounting(self._bag.decode(record))
                    findings += named_for(found, sensors, index)
                    break
        return sensors, findings

    def _reader(self, sensor: Sensor) -> FrameReader:
        return FrameReader(sensor, self._clock, lambda: self._now_s, self._transforms, self._base_frame_id)

    def __iter__(self) -> Iterator[Arrival]:
        bag, sensors = self._bag, self._sensors
        readers = [self._reader(sensor) for sensor in sensors]
        info_topics = [info_topic_of(sensor) for sensor in sensors]
        infos: dict[str, Any] = {}
        wanted = {topic for topic in info_topics if bag.kinds.get(topic) == wire.CAMERA_INFO}
        for record in bag.records(wanted | {sensor.topic or "" for sensor in sensors}):
            self._now_s = self._clock.px4_time_of(record.received_s)
            if self._now_s > self._span_s[1]:
                return
            for index, (sensor, info_topic) in enumerate(zip(sensors, info_topics, strict=True)):
                try:
                    if record.topic == info_topic:
                        infos[info_topic] = bag.decode(record)
                    elif record.topic == sensor.topic and self._now_s >= self._span_s[0]:
                        frame = readers[index].read(bag.decode(record), infos.get(info_topic))
                        yield Arrival(self._now_s, index, replace(in_whole_millimetres(frame), sensor=index))
                except wire.BadMessage as error:
                    yield Arrival(self._now_s, index, None, str(error))

    def refuse_useless(self) -> None:
        """Raises InputError for a sensor of which no message gives a frame."""
        why = dict.fromkeys(
            range(len(self._sensors)), "none came while the log ran; give the bag of this flight"
        )
        for arrival in self:
            if arrival.frame is not None:
                why.pop(arrival.sensor, None)
            elif arrival.sensor in why:
                why[arrival.sensor] = arrival.refusal
            if not why:
                return
        index, text = next(iter(why.items()))
        raise InputError(f"{self._bag.path}: no message on {self._sensors[index].topic} can be used: {text}")
