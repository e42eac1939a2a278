"""Each test has a process of its own, with a mock for viser's tunnel, and no network but loopback."""

import os
import shutil
import subprocess
import sys
from textwrap import dedent

import pytest

from tests.support.paths import ROOT

ISOLATED = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
PRELUDE = """
import os, socket, threading, unittest.mock
import msgspec, psutil, viser, websockets.asyncio.server
from offboard.errors import InputError
from safe_ogd.live.server import start_server

tunnel = viser._viser.ViserTunnel = unittest.mock.Mock()
tunnel.return_value.get_status.return_value = "failed"
"""
SHARE_REQUEST = """
from urllib.parse import urlsplit
from websockets.sync.client import connect
from safe_ogd.live import server as module

def ask_to_share(server, connection, address):
    heard, where = threading.Event(), urlsplit(address)
    server._websock_server.register_handler(viser._messages.ShareUrlDisconnect, lambda *_: heard.set())
    options = {"subprotocols": [f"viser-v{viser.__version__}"], "origin": f"http://{where.netloc}"}
    with connect(f"ws://{where.netloc}{where.path}", sock=connection, **options) as client:
        for kind in ("ShareUrlRequest", "ShareUrlDisconnect"):
            client.send(msgspec.msgpack.encode({"type": kind}))
        assert heard.wait(60)
    server._thread_executor.shutdown()

plain = viser.ViserServer("127.0.0.1", 0)
port = plain.get_port()
ask_to_share(plain, socket.create_connection(("127.0.0.1", port)), f"http://127.0.0.1:{port}/")
print("plain viser shares", tunnel.call_count)
tunnel.reset_mock()

# The client connects first, as the process cannot once the server has started.
listener = module.listen(0)
connection, module.listen = socket.create_connection(listener.getsockname()), lambda _: listener
server, address = start_server(0)
ask_to_share(server, connection, address)
print("ours shares", tunnel.call_count)
"""


def run_isolated(program):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("needs unshare and ip, and the right to make a network namespace")
    done = subprocess.run(
        [*ISOLATED, sys.executable, "-uc", f"{PRELUDE}{dedent(program)}\nos._exit(0)"],
        cwd=ROOT, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True, text=True, timeout=120,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_share_request_is_ignored():
    said = run_isolated(SHARE_REQUEST)
    assert "plain viser shares 1" in said and "ours shares 0" in said


def test_a_viser_that_listens_in_another_way_gets_no_port():
    said = run_isolated("""
        import types
        serve = types.SimpleNamespace(serve=websockets.asyncio.server.serve)
        viser.infra._infra.websockets = types.SimpleNamespace(asyncio=types.SimpleNamespace(server=serve))
        try:
            start_server(8765)
        except InputError as error:
            print(error)
        print("other ports:", [c.laddr for c in psutil.Process().net_connections() if c.laddr[1:] != (8765,)])
    """)
    assert "cannot guard viser" in said and "other ports: []" in said


def test_the_process_can_open_no_other_connection():
    said = run_isolated("""
        ours = socket.create_server(("127.0.0.1", 0))
        start_server(0)
        for attempt, port in (("bind", 0), ("connect", ours.getsockname()[1])):
            try:
                getattr(socket.socket(), attempt)(("127.0.0.1", port))
            except PermissionError as error:
                print(error)
    """)
    assert "may not use socket.bind" in said and "may not use socket.connect" in said
