import re
from dataclasses import replace
from datetime import date

import pandas as pd
import pytest

from models import ModelError, Shade, validate
from models.report import validation_report
from tests.models import synthetic
from tests.models.synthetic import GOLDEN


def summer():
    return synthetic.field_year().loc["2021-05":"2021-07"]


def validate_true_model(power, deployment=GOLDEN, **options):
    return validate(power, power, deployment, models={"true": synthetic.model()}, **options)


def failed_hours(result):
    return result.screens.set_index("screen")["failed"]


def test_a_difference_is_modelled_minus_measured_over_measured():
    result = validate_true_model(summer().assign(p_mp=summer()["p_mp"] / 1.04))
    for table in (result.summary, result.years, result.months, result.days, result.five_days):
        assert len(table) and table["difference"].tolist() == pytest.approx(
            [4] * len(table), abs=0.05
        )
    assert result.summary[["hourly_mean", "daily_mean"]].iloc[0].tolist() == pytest.approx(
        [4, 4], abs=0.1
    )
    assert len(result.by_inputs) == 7 and not failed_hours(result).any()


def test_the_test_days_are_left_out_of_the_fit(field):
    curves, power, deployment = field
    tested = ((curves["day"] - curves["day"].min()).dt.days // 7 % 2).astype(bool)
    spoiled = curves.copy()
    spoiled.loc[tested, ["i_sc", "i_mp", "p_mp"]] *= 0.9
    result = validate(
        spoiled[["poa_global", "temp_module", *synthetic.PARAMETERS]], None, deployment
    )
    assert result.summary["difference"].tolist() == pytest.approx([11.1] * 3, abs=1.2)
    assert set(result.test_days) == set(curves["day"][tested].dt.date)
    assert "summed from the curves" in result.warnings[0]
    assert result.screens["not_evaluated"].tolist()[2:] == [result.summary["hours"][0]] * 2

    seen = replace(synthetic.model(), period=(date(2011, 1, 1), date(2011, 12, 31)))
    later = validate(
        curves, power[["p_mp", "poa_global", "temp_module"]], deployment, models={"a": seen}
    )
    assert later.years["year"].tolist() == [2012]
    with pytest.raises(ModelError, match="none is left"):
        validate(curves, power[:"2011-12"], deployment, models={"a": seen})


def test_each_screen():
    power = summer()
    power.loc["2021-06-21 12:00":"2021-06-21 12:30", "ghi"] += 0.06 * 1267  # of the light in space
    power.loc["2021-06-30 12:00":"2021-06-30 12:30", "ghi"] += 0.04 * 1267
    power.loc["2021-07-09 10:00":"2021-07-09 11:30", "poa_global"] += 80
    power.loc["2021-07-18 12:00":"2021-07-18 12:30", "p_mp"] /= 3
    result = validate_true_model(
        power, snow_days=["2021-05-07"], shade=[Shade(350, 90, 25)], three_sigma=True
    )
    counts, hours = failed_hours(result), set(result.samples["hour"].astype(str))
    assert (counts["Kt = Kd + Kn"], counts["Perez within 75 W/m2"], counts["3 sigma"]) == (1, 2, 1)
    assert counts["snow days"] >= 12 and date(2021, 5, 7) not in result.test_days
    assert not hours & {"2021-06-21 12:00:00", "2021-07-18 12:00:00", "2021-06-30 06:00:00"}
    assert hours >= {"2021-06-30 12:00:00", "2021-06-30 17:00:00"}


def test_refusals():
    with pytest.raises(ModelError, match="needs two days"):
        validate(summer()[:48], None, GOLDEN)
    with pytest.raises(ModelError, match=r"No model can be fitted.*single temperature"):
        validate(summer().assign(temp_module=30), None, GOLDEN)
    with pytest.raises(ModelError, match=r"Too few points.*fail the screen Perez"):
        validate_true_model(summer().assign(poa_global=1900))


def test_the_report_stands_alone_and_keeps_names_as_text():
    power, name = summer()[["p_mp", "poa_global", "temp_module", "temp_air"]], "<script>$\\x{$"
    result = validate(power, power, replace(GOLDEN, module=name), models={name: synthetic.model()})
    page = validation_report(result)
    assert "<script" not in page and "&lt;script&gt;" in page
    assert re.findall(r'(?:src|href)="(.{15})', page) == ["data:image/png;"] * 7
    assert pd.Series(result.months["month"]).map(page.__contains__).all()
