import pytest

from tests.support.paths import SHARED


@pytest.fixture(scope="session")
def shared():
    """Third-party worlds, plans and wind records, which are not part of a clone."""
    if not SHARED.is_dir():
        pytest.skip("needs the folder of third-party inputs beside the checkout")
    return SHARED


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that fly many or long flights")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "slow" in item.keywords and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="flies for long: run with --slow"))
