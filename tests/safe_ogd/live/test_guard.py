"""The requests go to a real view, on its own port."""

import http.client
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest
import viser
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.safe_ogd.live.made_up import made_up_flight


@pytest.fixture(scope="module")
def flight():
    with made_up_flight() as made_up:
        yield made_up


@pytest.fixture
def address(flight):
    return urlsplit(flight.address)


def get(address, path, **headers):
    with closing(http.client.HTTPConnection(address.hostname, address.port, timeout=60)) as client:
        client.request("GET", path, headers=headers)
        response = client.getresponse()
        return response.status, response.headers, response.read()


def open_websocket(address, path, origin, host=None):
    """`host` only names the Host header. It gives the status, once a first message has come."""
    with socket.create_connection((address.hostname, address.port)) as connection:
        try:
            with connect(
                f"ws://{host or address.netloc}{path}", sock=connection, origin=origin, open_timeout=60,
                subprotocols=[f"viser-v{viser.__version__}"], max_queue=None,
            ) as websocket:  # fmt: skip
                assert websocket.recv(60)
                return websocket.response.status_code
        except InvalidStatus as refusal:
            return refusal.response.status_code


def test_it_listens_on_one_port_of_loopback_and_hides_its_token_from_other_users(flight, address):
    listening = [tuple(c.laddr) for c in flight.view.net_connections("inet") if not c.raddr]
    assert listening == [("127.0.0.1", address.port)]
    token = address.path.strip("/")
    assert len(token) >= 32 and token not in str([flight.view.cmdline(), flight.view.environ()])


def test_the_printed_address_opens_the_page_and_the_websocket(flight, address):
    assert flight.told == [f"Live view: {flight.address}"]
    status, headers, body = get(address, address.path)
    assert status == 200 and b"<title>safe-ogd live" in body
    assert "default-src 'none'; frame-ancestors 'none'" in headers["Content-Security-Policy"]
    assert headers["Referrer-Policy"] == "no-referrer"
    assert open_websocket(address, address.path, f"http://{address.netloc}") == 101


def test_it_works_through_a_tunnel_that_has_another_port(address):
    status, headers, _ = get(address, address.path, Host="localhost:9000")
    assert status == 200 and headers["Content-Security-Policy"].endswith(" ws://localhost:9000")
    assert open_websocket(address, address.path, "http://localhost:9000", "localhost:9000") == 101


@pytest.mark.parametrize(
    "path", ["/", "/index.html", "/{short}/", "/{token}x/", "/{token}/x", "/?{token}", "/%C3%A9"]
)
def test_without_the_token_nothing_is_served(address, path):
    token = address.path.strip("/")
    path = path.format(token=token, short=token[:-1])
    status, _, body = get(address, path)
    assert status == 403 and token.encode() not in body
    assert open_websocket(address, path, f"http://{address.netloc}") == 403


@pytest.mark.parametrize("origin", ["http://other.invalid", "http://127.0.0.1:1", "https://{own}", "null"])
def test_another_origin_is_refused_even_with_the_token(address, origin):
    origin = origin.format(own=address.netloc)
    assert get(address, address.path, Origin=origin)[0] == 403
    assert open_websocket(address, address.path, origin) == 403


def test_a_websocket_must_name_its_origin(address):
    assert open_websocket(address, address.path, None) == 403


@pytest.mark.parametrize(
    "host", ["other.invalid:{port}", "127.0.0.1.other.invalid", "localhost.invalid:{port}"]
)
def test_a_foreign_host_is_refused_even_with_the_token(address, host):
    host = host.format(port=address.port)
    assert get(address, address.path, Host=host)[0] == 403
    assert open_websocket(address, address.path, f"http://{host}", host) == 403
