"""A shadow of a flight that is over, from its ULog and perhaps a bag. It runs as fast as it can."""

import heapq
from collections.abc import Iterable, Iterator
from pathlib import Path

from constraints.kernel import Array
from offboard.calibration.ulog_file import open_log
from offboard.errors import InputError
from offboard.log.format import FLIGHT_LOG, SHADOW
from offboard.log.writer import LogWriter
from offboard.mission.keys import FlightKeys
from offboard.process.interrupts import on_signals
from offboard.process.planner_thread import Finished
from offboard.px4.telemetry import Whereabouts
from offboard.ros2.complaints import Complaints
from offboard.shadow import bag_clock, ulog_samples
from offboard.shadow.bag import Bag
from offboard.shadow.bag_frames import Arrival, BagFrames, with_topics
from offboard.shadow.follower import Follower, Sample
from offboard.shadow.reasons import ExplainingJob
from offboard.shadow.shadow import Shadow
from offboard.shadow.summary import Ending


class RecordedShadow(Shadow):
    def __init__(
        self,
        keys: FlightKeys,
        prior_points: Array | None,
        ulog: Path,
        bag: Path | None = None,
        bag_offset_s: float | None = None,
        seconds: float | None = None,
    ) -> None:
        """`bag_offset_s` is the bag's clock minus PX4's. By default the recordings must tell."""
        log = open_log(ulog, (*ulog_samples.TOPICS, *bag_clock.TOPICS))
        self._samples = ulog_samples.UlogSamples(log)
        self._frames: BagFrames | None = None
        source, doubts = str(ulog), list[str]()
        if bag is None:
            keys = keys.with_sensor_source("none")
        else:
            opened, span_s = Bag(bag), (self._samples.time_s.item(0), self._samples.time_s.item(-1))
            keys = keys.with_sensors(with_topics(keys.sensors, opened))
            clock = bag_clock.tie_clocks(opened, log, span_s, bag_offset_s)
            self._frames = BagFrames(opened, keys.sensors, clock, span_s, keys.ros2.base_frame_id)
            self._frames.refuse_useless()
            sensors, findings = self._frames.mounted()
            keys = keys.with_sensors(sensors)
            source = f"{ulog} and {bag}, tied by {clock.method}"
            doubts = list(bag_clock.doubts_about(clock, opened, span_s))
            doubts += [str(finding) for finding in findings if finding.level != "ok"]
        super().__init__(keys, prior_points, source, seconds)
        self._warnings += doubts
        first = next((sample for sample in self._samples if sample.status.estimate_valid), None)
        if first is None:
            raise InputError(
                f"{ulog}: PX4 never had a valid position; give the log of a flight in Position mode"
            )
        state = first.state
        self._place(Whereabouts(state.position, state.horizontal_accuracy_m, first.status.landed, fix=None))

    def _follow(self) -> Ending:
        try:
            with (self._folder / FLIGHT_LOG).open("xb") as stream, on_signals(self._interrupt):
                log = LogWriter(stream, self._settings, self._prior_points, kind=SHADOW)
                ending = self._read(self._begin(log))
                log.finish()
        except OSError as error:
            raise self._cannot_write(FLIGHT_LOG, error) from None
        return ending

    def _read(self, follower: Follower) -> Ending:
        complaints = Complaints(follower.note_sensor)
        streams: list[Iterable[Sample | Arrival]] = [self._samples, self._arrivals()]
        for item in heapq.merge(*streams, key=_time_s):
            if isinstance(item, Arrival):
                self._take(follower, item, complaints)
                continue
            follower.step(item)
            if (ending := self._ending(follower)) is not None:
                return ending
            if (job := follower.next_job()) is not None:
                self._deliver(follower, _run(job))
        return "end_of_log"

    def _arrivals(self) -> Iterator[Arrival]:
        """A bag that is damaged gives what it holds up to there."""
        try:
            yield from self._frames or ()
        except InputError as error:
            self._fail(str(error))

    def _take(self, follower: Follower, arrival: Arrival, complaints: Complaints) -> None:
        if arrival.frame is not None:
            follower.add_frame(arrival.frame)
        elif follower.frames[arrival.sensor]:  # Before its first, the CameraInfo may be yet to come.
            topic = self._keys.sensors[arrival.sensor].topic
            complaints.add(f"Dropped a message on {topic}: {arrival.refusal}.")


def _run(job: ExplainingJob) -> Finished:
    try:
        return Finished(job.run())
    except Exception as error:  # As in flight, one bad frame must not cost the rest.
        return Finished(None, error)


def _time_s(item: Sample | Arrival) -> float:
    return item.time_s if isinstance(item, Arrival) else item.state.time_s
