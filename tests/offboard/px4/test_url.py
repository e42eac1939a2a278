import pytest

from offboard.errors import InputError
from offboard.px4.url import mavsdk_url


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("udpin://:14540", "udpin://127.0.0.1:14540"),
        ("UDP://14540", "udpin://127.0.0.1:14540"),
        ("tcpin://:5760", "tcpin://127.0.0.1:5760"),
        ("udpin://0.0.0.0:14540", "udpin://0.0.0.0:14540"),
        ("tcp://localhost:5760", "tcpout://localhost:5760"),
        ("serial:///dev/ttyACM0", "serial:///dev/ttyACM0:921600"),
        ("serial:///dev/serial/by-path/pci-0:1:1.0:57600", "serial:///dev/serial/by-path/pci-0:1:1.0:57600"),
    ],
)
def test_a_url_listens_on_loopback_unless_it_says_otherwise(written, meant):
    assert mavsdk_url(written) == meant


@pytest.mark.parametrize("url", ["", "14540", "http://localhost:80", "udpin://localhost", "udpin://:70000"])
def test_a_bad_url_is_answered_with_good_ones(url):
    with pytest.raises(InputError, match=r"udpin://127\.0\.0\.1:14540"):
        mavsdk_url(url)
