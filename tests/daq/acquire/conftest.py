import pytest

from daq.acquire import aux_sensors


@pytest.fixture(autouse=True)
def long_sensor_timeout(monkeypatch):
    """Keep a loaded machine from making a logger seem dead."""
    monkeypatch.setattr(aux_sensors, "READ_TIMEOUT", 60.0)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Return a function that makes an entry point known, as installing its package would."""

    def install(group, name, value):
        package = tmp_path / "packages" / f"{name.replace('-', '_')}-1.dist-info"
        package.mkdir(parents=True)
        (package / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (package / "entry_points.txt").write_text(f"[{group}]\n{name} = {value}\n")
        monkeypatch.syspath_prepend(package.parent)
        return package.parent

    return install
