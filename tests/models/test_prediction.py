from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest

from models import ModelError, energy_rating, fit_nrel, predict, predict_curves
from tests.models import synthetic
from tests.models.synthetic import GOLDEN


def day():
    return synthetic.field_year().loc["2021-06-21"]


@pytest.mark.parametrize(
    "inputs",
    [
        {},
        {"temperature": "modelled"},
        {"irradiance": "perez"},
        {"irradiance": "perez", "diffuse": "difference"},
    ],
)
def test_power_is_that_of_pvlibs_own_chain(inputs):
    weather = synthetic.field_year()
    result = predict(synthetic.model(), weather, GOLDEN, **inputs)
    bright = (weather["poa_global"] > 50).to_numpy()
    assert result.samples["p_mp"][bright].tolist() == pytest.approx(
        weather["p_mp"][bright].tolist(), rel=1e-3
    )
    assert result.energy == pytest.approx(weather["p_mp"].sum() / 2, rel=1e-3)
    assert result.months["energy"].sum() == pytest.approx(result.energy)


def test_hdkr_is_reindls_model():
    weather = day()
    sun = pvlib.solarposition.get_solarposition(weather.index, GOLDEN.latitude, GOLDEN.longitude)
    expected = pvlib.irradiance.get_total_irradiance(
        *(
            40,
            180,
            sun["apparent_zenith"],
            sun["azimuth"],
            weather["dni"],
            weather["ghi"],
            weather["dhi"],
        ),
        pvlib.irradiance.get_extra_radiation(172),
        albedo=0.2,
        model="reindl",
    )
    result = predict(synthetic.model(), weather, GOLDEN, irradiance="hdkr")
    assert result.insolation == pytest.approx(expected["poa_global"].sum() / 2000, rel=1e-3)


def test_nrel_models_the_temperature_by_fuentes():
    curves = synthetic.field_year()
    fitted = fit_nrel(curves, GOLDEN, delta_t=3)
    modelled = predict(fitted, day(), GOLDEN, temperature="modelled").samples["temp_cell"]
    true = day()["temp_module"] + 0.003 * day()["poa_global"]
    assert (modelled - true)[day()["poa_global"] > 400].abs().median() < 3


@pytest.mark.parametrize("spoil", ["drop", "blank"])
def test_a_gap_is_reported_and_not_bridged(spoil):
    weather = day().assign(seconds=1800)
    whole = predict(synthetic.model(), weather, GOLDEN)
    lost = weather.between_time("11:30", "13:00").index
    if spoil == "drop":
        weather = weather.drop(lost)
    else:
        weather.loc[lost, "poa_global"] = -9999
    result = predict(synthetic.model(), weather, GOLDEN)
    assert (whole.coverage, len(whole.gaps)) == (100, 0)
    assert whole.energy - result.energy == pytest.approx(whole.samples["p_mp"][lost].sum() / 2)
    gap = {"start": "2021-06-21T11:00:00", "end": "2021-06-21T13:00:00", "hours": 2.0}
    assert result.to_dict()["gaps"] == [gap]
    assert result.coverage == pytest.approx(85.5, abs=0.5)
    assert "leave out 2.0 h" in result.warnings[-1]


def test_a_day_without_data_has_no_energy():
    days = predict(synthetic.model(), synthetic.field_year()[:96], GOLDEN).days
    assert days["energy"].isna().tolist() == [False, *[True] * 8, False]


def test_without_a_location_the_night_is_no_gap_and_the_optics_are_left_out():
    weather = pd.concat([day().shift(k, freq="D") for k in range(3)]).query("poa_global > 0")
    result = predict(synthetic.model(), weather)
    assert result.gaps.empty and any("functions are left out" in w for w in result.warnings)


def test_the_uncertainty_is_its_parts_in_quadrature():
    model = replace(synthetic.model(), energy_error=1.0)
    result = predict(model, day().assign(u_poa_global=4.0), GOLDEN)
    assert list(result.budget.values()) == pytest.approx([2, 4, 0, 1.1], abs=0.1)
    assert result.uncertainty / result.energy == pytest.approx(0.046, abs=0.001)
    horizontal = predict(model, day(), GOLDEN, irradiance="perez")
    assert (horizontal.budget["irradiance"], horizontal.budget["transposition"]) == (2.5, 3)


def test_curves_keep_their_order_and_index():
    curves = day().query("poa_global > 50").sample(30, replace=True, random_state=0)
    result = predict_curves(synthetic.model(), curves, GOLDEN)
    assert result.index.equals(curves.index)
    assert result["p_mp"].tolist() == pytest.approx(curves["p_mp"].tolist(), rel=1e-3)
    assert predict_curves(synthetic.model(), curves[:0], GOLDEN).empty
    assert (
        predict_curves(synthetic.model(), curves.assign(temp_module=np.nan), GOLDEN)["p_mp"]
        .isna()
        .all()
    )


def test_five_kinds_of_day():
    result = energy_rating(
        predict(synthetic.model(), synthetic.field_year(), GOLDEN)
    ).days.set_index("kind")
    assert result["day"].nunique() == 5
    assert (
        result["temp_air"]["hot-sunny"]
        > result["temp_air"]["nice"]
        > result["temp_air"]["cold-sunny"]
    )
    assert result["ghi_clearness"]["hot-sunny"] > result["ghi_clearness"]["hot-cloudy"]
    assert result["ghi_clearness"]["cold-sunny"] > result["ghi_clearness"]["cold-cloudy"]

    one = predict(synthetic.model(), day(), GOLDEN)
    assert energy_rating({"nice": one}).days["energy"].tolist() == pytest.approx([one.energy])
    with pytest.raises(ModelError, match="needs five whole days"):
        energy_rating(one)
    with pytest.raises(ModelError, match="covers only"):
        energy_rating({"nice": predict(synthetic.model(), day()[:24], GOLDEN)})


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda w: w[:0], "has no data"),
        (lambda w: w[24:25], "One instant"),
        (lambda w: w.tz_localize(None), "no zone"),
        (lambda w: w.reset_index(drop=True), "needs a `time` column"),
        (lambda w: pd.concat([w, w]), "occurs twice"),
        (lambda w: w[["temp_air"]], "needs ghi"),
        (lambda w: w[["poa_global", "temp_air"]], "needs temp_air and wind_speed"),
        (lambda w: w[:6], "no energy to sum"),
    ],
)
def test_refusals(spoil, reason):
    with pytest.raises(ModelError, match=reason):
        predict(synthetic.model(), spoil(day()), GOLDEN)
