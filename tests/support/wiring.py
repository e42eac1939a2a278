"""What may lie between PX4 and safe-ogd: a serial cable, or a router with a ground station on it."""

import os
import select
import socket
import threading
import time
import tty
from collections import Counter
from contextlib import contextmanager, suppress

from pymavlink.dialects.v20 import development as mavlink

BITS_PER_BYTE = 10
FIFO_BYTES = 256


@contextmanager
def _beside(work):
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def serial_cable(baud):
    """Yields two serial devices, and the bytes that have left each. No byte passes sooner than it could."""
    (one, one_end), (other, other_end) = os.openpty(), os.openpty()
    names, carried = [os.ttyname(end) for end in (one_end, other_end)], Counter()
    for end in (one_end, other_end):
        tty.setraw(end)

    def carry(source, sink, name, stop):
        free_s = 0.0
        while not stop.is_set():
            if select.select([source], [], [], 0.1)[0]:
                data = os.read(source, FIFO_BYTES)
                free_s = max(free_s, time.monotonic()) + len(data) * BITS_PER_BYTE / baud
                time.sleep(max(free_s - time.monotonic(), 0.0))
                carried[name] += len(data)
                with suppress(BlockingIOError):  # Nobody listens.
                    os.write(sink, data)

    for master in (one, other):
        os.set_blocking(master, False)
    try:
        with (
            _beside(lambda stop: carry(one, other, names[0], stop)),
            _beside(lambda stop: carry(other, one, names[1], stop)),
        ):
            yield names, carried
    finally:
        for descriptor in (one, one_end, other, other_end):
            os.close(descriptor)


@contextmanager
def ground_station_on(px4_url, our_port):
    """Passes PX4's link on to `our_port`, where all that the station says is heard too.

    It does what QGroundControl does: beats, pings, asks for messages, and downloads all parameters, again and
    again. It yields how many of each message it has had from PX4.
    """
    codec, heard = mavlink.MAVLink(None, 255, 190), Counter()
    codec.robust_parsing = True
    ours = ("127.0.0.1", our_port)

    def chatter(system, turn):
        yield mavlink.MAVLink_heartbeat_message(
            mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 192, 0, 4, 3
        )
        yield mavlink.MAVLink_ping_message(time.monotonic_ns() // 1000 - 10**6, turn, 0, 0)
        for message_id in (mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION, 9999):
            yield mavlink.MAVLink_command_long_message(
                system, 1, mavlink.MAV_CMD_REQUEST_MESSAGE, 0, message_id, *[0] * 6
            )
        if turn % 20 == 0:
            yield mavlink.MAVLink_param_request_list_message(system, 1)

    def route(stop):
        px4, system, turn, due_s = None, 0, 0, 0.0
        while not stop.is_set():
            with suppress(TimeoutError):
                data, sender = router.recvfrom(65536)
                if sender != ours:
                    px4 = sender
                    for message in codec.parse_buffer(data) or ():
                        heard[message.get_type()] += 1
                        system = message.get_srcSystem() or system
                router.sendto(data, px4 if sender == ours else ours)
            if px4 and time.monotonic() > due_s:
                for message in chatter(system, turn):
                    for address in (px4, ours):
                        router.sendto(message.pack(codec), address)
                turn, due_s = turn + 1, time.monotonic() + 0.5

    with socket.socket(type=socket.SOCK_DGRAM) as router:
        router.bind(("127.0.0.1", int(px4_url.rpartition(":")[2])))
        router.settimeout(0.05)
        with _beside(route):
            yield heard
