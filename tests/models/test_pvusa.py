import math

import numpy as np
import pandas as pd
import pytest

from models import ModelError, rate
from models.pvusa import Pvusa
from tests.models.synthetic import plant

MYERS = Pvusa(1.4187, 5.0583e-5, 2.2908e-3, 3.61332e-4)
# fmt: off
TABLE_3 = [  # W/m2, m/s, C and the model's W
    (999.9, 7.4, 9.0, 1489.28), (999.8, 2.8, 19.5, 1482.39), (1000.0, 2.3, 16.6, 1480.50),
    (999.6, 2.3, 16.2, 1479.74), (1000.1, 2.0, 26.6, 1483.58), (999.7, 2.2, 25.1, 1482.08),
    (999.9, 2.8, 26.6, 1485.11), (999.9, 2.0, 16.4, 1479.49), (999.9, 2.2, 17.9, 1480.59),
    (1000.4, 1.7, 1.1, 1474.13), (1000.2, 3.8, 16.9, 1484.35), (1000.0, 0.5, 11.4, 1474.50),
    (1000.4, 1.4, 4.0, 1474.50), (1000.1, 1.3, 0.4, 1472.51),
]
# fmt: on


def test_myers_check_values():
    assert MYERS.power(1000, 1, [20, 25]) == pytest.approx([1478.8, 1480.6], abs=0.05)
    *inputs, printed = np.array(TABLE_3).T
    assert np.sum(np.abs(MYERS.power(*inputs) - printed) <= 0.1) == 12
    terms = MYERS.errors((1000, 1, 20), (25, 1, 1))
    assert math.hypot(*terms) == pytest.approx(38.3, abs=0.05)
    assert (round(terms[1] ** 2, 1), round(terms[2] ** 2, 3)) == (5.2, 0.131)


def test_the_regression_finds_myers_coefficients():
    result = rate(plant())
    assert (result.a, result.b, result.c, result.d) == pytest.approx(tuple(vars(MYERS).values()))
    assert (round(result.rating, 1), round(result.uncertainty, 1), result.warnings) == (
        1478.8,
        38.3,
        (),
    )
    assert result.others["rating"].tolist() == pytest.approx([1485] * 3, abs=5)
    assert rate(plant(), at=(1000, 1, 25)).rating == pytest.approx(1480.6, abs=0.05)


def test_a_floor_leaves_out_snow():
    rows = plant()
    rows.loc[:19, "p_mp"] *= 0.3
    rows.loc[20:24, "wind_speed"] = -9999
    assert any("a floor leaves them out" in warning for warning in rate(rows).warnings)
    result = rate(rows, floor=1.2)
    assert (result.points, round(result.rating, 1)) == (375, 1478.8)
    assert list(result.left_out.values()) == [0, 5, 20]


def test_a_real_plant(reference_data):
    names = {"meter_power": "p_mp", "met1_poa_pyranometer": "poa_global"}
    names |= {"met1_windspeed": "wind_speed", "met1_amb_temp": "temp_air"}
    result = rate(
        pd.read_csv(reference_data / "weather/example_measured_data.csv").rename(columns=names)
    )
    assert (result.points, round(result.rating)) == (354, 6_304_332)


@pytest.mark.parametrize(
    ("choose", "warning"),
    [
        ("temp_air > 28", "far outside the data.*air temperature 20"),
        ("poa_global < 750", "far outside the data.*irradiance 1000"),
        ("abs(temp_air - 35 + (poa_global - 500) / 17) < 3", "collinear"),
        ("abs(temp_air - 35 + (poa_global - 500) / 17) < 3", "far outside the data.*together"),
    ],
)
def test_warnings(choose, warning):
    assert pd.Series(rate(plant().query(choose)).warnings).str.contains(warning).any()


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda rows: rows[:0], "has no data"),
        (lambda rows: rows[:6], "Too few points"),
        (lambda rows: rows.assign(poa_global=300), "below 500 W/m2: 400"),
        (lambda rows: rows.assign(wind_speed=0), "wind speed is constant"),
        (lambda rows: rows.assign(temp_air=25), "air temperature is constant"),
        (lambda rows: rows.assign(temp_air=rows["poa_global"] / 30), "collinear"),
        (lambda rows: rows.assign(p_mp=0), "does not follow"),
    ],
)
def test_refusals(spoil, reason):
    with pytest.raises(ModelError, match=reason):
        rate(spoil(plant()))
