import math

import numpy as np
import pytest
from mcap.reader import make_reader

from offboard.errors import InputError
from offboard.log import format as wire
from offboard.log.reader import LogReader, cut_log
from offboard.log.recording import FlightLog
from tests.support.made_up_log import SETTINGS, START_S, made_up_step


def write(path):
    with FlightLog(path, SETTINGS) as log:
        for tick in range(200):
            log.step(*made_up_step(tick))
    return path


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return write(tmp_path_factory.mktemp("log") / "flight.mcap")


def test_a_log_broken_off_anywhere_gives_the_records_before(whole, tmp_path):
    data, everything, counts = whole.read_bytes(), list(LogReader(whole).entries()), []
    for size in np.linspace(2000, len(data) - 40, 60, dtype=int):
        (tmp_path / "part").write_bytes(data[:size])
        log = LogReader(tmp_path / "part")
        entries = list(log.entries())
        assert entries == everything[: len(entries)] and not log.complete
        counts.append(len(entries))
    assert counts == sorted(counts) and counts[-1] == len(everything)


def test_a_flipped_bit_never_yields_a_wrong_record(whole, tmp_path):
    everything = list(LogReader(whole).entries())
    for at in np.linspace(2000, whole.stat().st_size - 1, 60, dtype=int):
        data = bytearray(whole.read_bytes())
        data[at] ^= 0x10
        (tmp_path / "damaged").write_bytes(data)
        entries = list(LogReader(tmp_path / "damaged").entries())
        assert entries == everything[: len(entries)]


@pytest.mark.parametrize("content", [b"", b"t,x,y,z\n0,0,0,0\n", b"\x89MCAP0\r\n" + b"\xff" * 40])
def test_another_kind_of_file_is_refused(tmp_path, content):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(InputError, match="other: is not a safe-ogd flight log"):
        LogReader(tmp_path / "other")


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="none: cannot be read"):
        LogReader(tmp_path / "none")


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(wire, "VERSION", wire.VERSION + 1)
        write(tmp_path / "newer")
    with pytest.raises(InputError, match="newer safe-ogd"):
        LogReader(tmp_path / "newer")


def test_a_cut_keeps_the_first_seconds(whole, tmp_path):
    cut_log(whole, tmp_path / "cut", 0.75, views=False)
    early = [entry for entry in LogReader(whole).entries() if entry.time_s <= START_S + 0.75]
    assert list(LogReader(tmp_path / "cut").entries()) == [e for e in early if e.topic.startswith("/pilot/")]
    with pytest.raises(InputError, match="File exists"):
        cut_log(whole, tmp_path / "cut", 1)


def test_a_cut_gives_a_broken_log_its_index(whole, tmp_path):
    (tmp_path / "part").write_bytes(whole.read_bytes()[:30_000])
    cut_log(tmp_path / "part", tmp_path / "mended", math.inf)
    with (tmp_path / "mended").open("rb") as stream:
        count = make_reader(stream).get_summary().statistics.message_count
    assert count == len(list(LogReader(tmp_path / "part").entries())) > 0
