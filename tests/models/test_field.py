"""Tests field energy and change."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress

from models import Deployment, EnergyFit, ModelError, field_energy, performance_change

MODULE = Deployment(area=0.33, p_mp=37.0, i_sc=5.0, alpha_sc=0.05, gamma_mp=-0.4, utc_offset=0)


def weeks(temperatures, noise=0.0):
    """Return five hours of full sun a day, on del Cueto's module X."""
    times = pd.date_range("2021-01-04 01:00Z", periods=168 * len(temperatures), freq="h")
    light = np.where((times.hour > 9) & (times.hour < 15), 1000.0, 0.0)
    heat = np.repeat(temperatures, 168)
    scatter = np.repeat(np.random.default_rng(0).normal(0, noise, len(temperatures)), 168)
    rows = {"p_mp": (36.41 - 0.16 * heat + scatter) * light / 1000, "poa_global": light}
    return pd.DataFrame(rows, times).assign(temp_module=np.where(light, heat, -5), seconds=3600)


@pytest.mark.parametrize(
    ("e0", "e1", "kwh"), [(36.41, -0.16, 62.2), (44.14, -0.20, 75.1), (37.60, -0.18, 63.5)]
)
def test_del_cueto_check_values(e0, e1, kwh):
    assert EnergyFit(e0, e1).yearly_energy(26.5, 5.3) == pytest.approx(kwh, abs=0.05)


def test_weekly_energy_efficiency_and_ratio():
    result = field_energy(weeks([10, 20, 30, 40]).assign(u_p_mp=0.6, u_poa_global=0.8), MODULE)
    week = result.weeks.iloc[0]
    assert (week["week"], week["days"], week["temp_module"]) == (date(2021, 1, 4), 7, 10)
    assert (week["energy"], week["insolation"]) == pytest.approx((35 * 34.81, 35))
    assert (week["efficiency"], week["performance_ratio"]) == pytest.approx(
        (10.548, 94.08), abs=0.002
    )
    assert (result.fit.e0, result.fit.e1) == pytest.approx((36.41, -0.16))
    assert result.uncertainty == pytest.approx(0.006 * result.energy)
    assert result.performance_ratio_uncertainty == pytest.approx(0.01 * result.performance_ratio)
    assert result.warnings == ()


def test_the_fit_agrees_with_scipys():
    result = field_energy(weeks(np.linspace(10, 40, 40), noise=0.5), MODULE)
    theirs = linregress(result.weeks["temp_module"], result.weeks["yield"])
    assert (result.fit.e1, result.fit.r_squared) == pytest.approx((theirs.slope, theirs.rvalue**2))
    assert 0.99 < result.fit.e1_error / theirs.stderr < 1.4
    assert 0.99 < result.fit.e0_error / theirs.intercept_stderr < 1.4


def test_an_outage_lowers_the_energy_but_not_the_ratio():
    power = weeks([25, 25, 25, 25])
    whole = field_energy(power, MODULE)
    power.loc["2021-01-12":"2021-01-13", "p_mp"] = np.nan
    result = field_energy(power, MODULE)
    assert result.energy == pytest.approx(whole.energy * 26 / 28)
    assert result.performance_ratio == pytest.approx(whole.performance_ratio)
    assert (result.weeks["days"].tolist(), len(result.gaps)) == ([7, 5, 7, 7], 1)
    assert result.fit is None and "single temperature" in result.warnings[0]
    assert "needs 4 weeks" in field_energy(weeks([10, 30]), MODULE).warnings[0]


def curves(days=408):
    times = pd.date_range("2011-01-22 12:00Z", periods=days, freq="D")
    values = {"poa_global": 990.0, "temp_module": 43.02, "i_sc": 4.9, "p_mp": 72.0}
    return pd.DataFrame(values, times).assign(
        poa_change=1, poa_check_change=-1, soiling_derate=0.98
    )


def test_equations_3_to_5_on_the_days_of_cocoa():
    rows = curves()
    rows.loc["2011-09":, "p_mp"] *= 0.97
    for name, value, first in (
        ("poa_change", 2, 0),
        ("poa_check_change", -2, 1),
        ("poa_global", 970, 2),
    ):
        rows.iloc[first, rows.columns.get_indexer([name, "p_mp"])] = value, 1
    result = performance_change(rows, MODULE)
    assert result.start_period == (date(2011, 1, 22), date(2011, 3, 4))
    assert result.end_period == (date(2012, 1, 22), date(2012, 3, 4))
    assert (result.points, result.warnings) == ((39, 43), ())
    # The cells are at 45 C.
    by_hand = [4.9 / 0.99 / 0.98 / 1.01, 72 / 0.99 / 0.98 / 0.92, 72 * 5 / 4.9 * 1.01 / 0.92]
    assert result.ratings["start"].tolist() == pytest.approx(by_hand)
    assert result.ratings["change"].tolist() == pytest.approx([0, -3, -3], abs=1e-9)
    assert result.ratings["significant"].tolist() == [False, True, True]


def test_change_warns_of_what_weakens_it():
    result = performance_change(
        curves(200).assign(poa_global=960).drop(columns="poa_change"), MODULE
    )
    assert result.irradiance_window == (950, 1050)
    for warning, words in zip(
        result.warnings, ("not evaluated", "widened", "seasons"), strict=True
    ):
        assert words in warning
    assert performance_change(curves(733), MODULE).end_period[1] == date(2013, 1, 23)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: field_energy(weeks([20])[:0]), "has no data"),
        (lambda: field_energy(weeks([20])[:5]), "nothing to sum"),
        (lambda: performance_change(curves()[:0], MODULE), "has no data"),
        (lambda: performance_change(curves(1), MODULE), "of one day"),
        (lambda: performance_change(curves(30), MODULE), "Too few points"),
        (lambda: performance_change(curves(), replace(MODULE, gamma_mp=None)), "gamma_mp"),
    ],
)
def test_refusals(call, reason):
    with pytest.raises(ModelError, match=reason):
        call()
