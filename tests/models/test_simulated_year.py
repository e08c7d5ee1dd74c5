"""Fits simulated single-diode modules on alternate weeks, and tests them on the rest."""

from datetime import date

import pytest

from models import performance_change, read_curves, read_deployment, read_power, validate
from tests.models.beds import CHANNELS, CRYSTALLINE, THIRTEEN_MONTHS, build_site, loss_of


def differences(site, module):
    data = (read(site, module) for read in (read_curves, read_power, read_deployment))
    result = validate(*data)
    assert "alternate weeks" in result.split
    assert not set(result.fit_days) & set(result.test_days)
    return result.summary.set_index("model")["difference"]


def changes(site, module):
    result = performance_change(read_curves(site, module), read_deployment(site, module))
    return result.ratings.set_index("rating")["change"]


def test_twenty_days_from_thirteen_months(small_site):
    assert differences(small_site, "xSi12922").abs().max() < 1
    assert changes(small_site, "xSi12922").abs().max() < 0.5
    lost = changes(small_site, "CdTe75638")
    assert lost.tolist() == pytest.approx([-3, -3, 0], abs=0.5)  # PmRs is blind to lost current


@pytest.mark.soak
@pytest.mark.timeout(3600)
def test_thirteen_months(tmp_path):
    """With -s, this prints the table in docs/models.md."""
    loss = loss_of("mSi0166", date(2011, 9, 1))
    site = build_site(tmp_path, CHANNELS, THIRTEEN_MONTHS, faults=[loss])
    for module in CHANNELS:
        result, change = differences(site, module), changes(site, module)["PmR"]
        print(module, *(f"{name} {value:+.2f}" for name, value in result.items()), f"{change:+.2f}")
        assert result[["sapm", "nrel"]].abs().max() < (1 if module in CRYSTALLINE else 2)
        assert change == pytest.approx(-3 if module == "mSi0166" else 0, abs=0.5)
