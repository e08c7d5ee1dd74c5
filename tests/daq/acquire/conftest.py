import pytest

from daq.acquire import aux_sensors


@pytest.fixture(autouse=True)
def patient_borrowers(monkeypatch):
    """A loaded machine must not make a lender seem dead."""
    monkeypatch.setattr(aux_sensors, "READ_TIMEOUT", 60.0)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes a package's entry points known, as installing it would."""

    def install(group, name, value):
        package = tmp_path / "packages" / f"{name.replace('-', '_')}-1.dist-info"
        package.mkdir(parents=True)
        (package / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (package / "entry_points.txt").write_text(f"[{group}]\n{name} = {value}\n")
        monkeypatch.syspath_prepend(package.parent)
        return package.parent

    return install
