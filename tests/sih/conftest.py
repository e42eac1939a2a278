import pytest

from tests.support.sih import TREES


@pytest.fixture(params=TREES or [None], ids=lambda tree: tree and tree.name)
def tree(request):
    """Each PX4 source folder that is named."""
    if request.param is None:
        pytest.skip("needs a built PX4: set PX4_DIR, or name several in PX4_DIRS, with colons between")
    return request.param
