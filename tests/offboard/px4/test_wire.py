"""Our few messages against pymavlink's."""

import numpy as np
import pytest
from pymavlink.dialects.v10 import common as mavlink_1
from pymavlink.dialects.v20 import development as mavlink

from offboard.px4 import wire


def filled(name, dialect=mavlink):
    """Every field has a value of its own, which a float holds exactly."""
    kind, values = getattr(dialect, f"MAVLink_{name.lower()}_message"), iter(range(1, 120))
    counts = dict(zip(kind.ordered_fieldnames, kind.array_lengths, strict=True))
    return kind(
        *([next(values) for _ in range(counts[f])] if counts[f] else next(values) for f in kind.fieldnames)
    )


@pytest.mark.parametrize("name", wire.BY_NAME)
def test_each_message_is_read_and_written_as_pymavlink_does(name):
    theirs = filled(name)
    ours = wire.decode(theirs.pack(mavlink.MAVLink(None, 7, 8)))
    again = mavlink.MAVLink(None).parse_char(wire.encode(ours, 300))
    assert (ours.name, ours.system, ours.component, again.get_srcSystem()) == (name, 7, 8, 7)
    for field, value in ours.fields.items():
        np.testing.assert_equal([value, getattr(again, field)], [getattr(theirs, field)] * 2)


def test_a_stream_is_cut_into_packets_of_both_versions_however_it_arrives():
    signer = mavlink.MAVLink(None, 1, 1)
    signer.signing.secret_key, signer.signing.sign_outgoing = bytes(32), True
    sent = [
        filled("HEARTBEAT", mavlink_1).pack(mavlink_1.MAVLink(None, 1, 1)),
        filled("PING").pack(signer),
        filled("ATTITUDE").pack(mavlink.MAVLink(None, 1, 1)),
        filled("ODOMETRY").pack(mavlink.MAVLink(None, 1, 1)),
    ]
    stream = b"noise".join(sent)
    for size in (1, 7, 1000):
        splitter = wire.Splitter()
        assert [
            p for at in range(0, len(stream), size) for p in splitter.packets(stream[at : at + size])
        ] == sent
    assert [message and message.name for message in map(wire.decode, sent)] == [
        "HEARTBEAT",
        "PING",
        None,
        "ODOMETRY",
    ]


def test_a_damaged_packet_is_not_read():
    packet = bytearray(filled("ODOMETRY").pack(mavlink.MAVLink(None, 1, 1)))
    packet[30] ^= 4
    assert wire.decode(bytes(packet)) is None
