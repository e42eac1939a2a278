import pytest

from sitl.sdf import load_world


@pytest.fixture
def no_installed_models(monkeypatch, tmp_path):
    """Models on the developer's own machine must not decide a test."""
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for name in (
        "GZ_SIM_RESOURCE_PATH",
        "SDF_PATH",
        "IGN_GAZEBO_RESOURCE_PATH",
        "GAZEBO_MODEL_PATH",
        "GZ_FUEL_CACHE_PATH",
    ):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def load(no_installed_models, tmp_path):
    """Loads a world from the text inside its <world> element."""

    def load_text(body):
        path = tmp_path / f"world_{len(list(tmp_path.glob('*.sdf')))}.sdf"
        path.write_text(f'<sdf version="1.9"><world name="w">{body}</world></sdf>')
        return load_world(str(path))

    return load_text
