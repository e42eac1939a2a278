import pytest

from tests.support.made_up_campaigns import MadeUpWorkers, write_project


@pytest.fixture
def workers(monkeypatch):
    return MadeUpWorkers(monkeypatch)


@pytest.fixture
def project(tmp_path):
    return write_project(tmp_path / "project")
