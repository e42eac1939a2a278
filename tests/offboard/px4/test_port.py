import os
import socket
import time
from contextlib import closing

import pytest

from offboard.errors import InputError
from offboard.px4.port import open_port
from sitl.process.handle import free_port

EVERY_BYTE = bytes(range(256))


def carries(sender, receiver):
    for _ in range(500):
        sender.read()
        sender.write(EVERY_BYTE)
        time.sleep(0.01)
        if data := receiver.read():
            return data.startswith(EVERY_BYTE)
    return False


@pytest.mark.parametrize(("protocol", "kind"), [("udp", socket.SOCK_DGRAM), ("tcp", socket.SOCK_STREAM)])
def test_a_listener_talks_with_one_caller_after_another(protocol, kind):
    port = free_port(kind)
    with closing(open_port(f"{protocol}in://127.0.0.1:{port}")) as listener:
        for _ in range(2):
            with closing(open_port(f"{protocol}out://127.0.0.1:{port}")) as caller:
                assert carries(caller, listener) and carries(listener, caller)
                while listener.read():
                    pass


def test_a_tcp_caller_keeps_dialling_until_somebody_listens():
    port = free_port(socket.SOCK_STREAM)
    with closing(open_port(f"tcpout://127.0.0.1:{port}")) as caller:
        for _ in range(3):
            caller.write(b"lost")
            assert caller.read() == b""
        with closing(open_port(f"tcpin://127.0.0.1:{port}")) as listener:
            assert carries(caller, listener)


def test_a_pty_is_a_raw_serial_device_that_never_blocks_and_is_removed(tmp_path):
    device = tmp_path / "tty"
    device.symlink_to("/dev/pts/of-a-killed-run")
    with (
        closing(open_port(f"pty://{device}")) as pty,
        closing(open_port(f"serial://{device}:115200")) as serial,
    ):
        assert carries(pty, serial) and carries(serial, pty)
        for _ in range(2000):
            pty.write(EVERY_BYTE)
    assert not os.path.lexists(device)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("carrier-pigeon", "not a connection URL"),
        ("serial://{folder}/absent:57600", "No such file"),
        ("serial://{folder}/file:57600", "cannot open"),
        ("serial://{folder}/file:12345", "baud rate"),
        ("pty://{folder}/file", "File exists"),
    ],
)
def test_a_bad_address_is_refused(tmp_path, url, cause):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=cause):
        open_port(url.format(folder=tmp_path))
    assert (tmp_path / "file").exists()
