import signal

import pytest

from tests.support.paths import other_peoples


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """A folder whose `inputs` holds other people's worlds, plans and records, which are not in a clone."""
    inputs, folder = other_peoples("."), tmp_path_factory.mktemp("shared")
    (folder / "inputs").symlink_to(inputs)
    return folder


def pytest_sessionstart():
    """A script's background job ignores Ctrl-C, and so would every program that a test sends one to."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that fly many or long flights")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "slow" in item.keywords and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="flies for long: run with --slow"))
