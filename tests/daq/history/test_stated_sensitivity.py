"""A certificate is never set against NREL's default sensitivity unless someone has stated that."""

import pytest

from tests.daq.history.edited_site import date_of

CERTIFICATE = "--from", date_of(4), "--to", date_of(9), "--sensitivity", 8.97


def factor(site, *arguments):
    return site.run("calibrate", *arguments, *CERTIFICATE, "--json")["calibrations"][0]["factor"]


@pytest.mark.parametrize(
    ("sensor", "table"), [("poa_global", "tracers.mt5.specs"), ("dni", "weather_specs")]
)
def test_a_default_is_refused_with_remedies_that_work(site, sensor, table):
    key = f"{table}.{sensor}.sensitivity"
    assert key in site.run("calibrate", sensor, *CERTIFICATE, status=2)
    assert site.content()["calibrations"] == []
    assert factor(site, sensor, "--programmed", 9.5) == pytest.approx(9.5 / 8.97)
    site.edit({key: 9.3})  # which is not recorded yet
    site.run("calibrate", sensor, *CERTIFICATE, status=2)
    assert factor(site.edit({key: 9.02}), sensor) == pytest.approx(9.02 / 8.97)
    site.edit({key: 9.3}).run("apply")
    assert factor(site, sensor) == pytest.approx(9.3 / 8.97)
