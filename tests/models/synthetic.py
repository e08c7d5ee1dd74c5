"""Builds data whose right answers are known, from Sandia's database and pvlib alone."""

from functools import cache

import numpy as np
import pandas as pd
import pvlib

from models import Deployment, load_model

GOLDEN = Deployment(latitude=39.74, longitude=-105.18, utc_offset=-7, tilt=40, azimuth=180)
PARAMETERS = ["i_sc", "v_oc", "i_mp", "v_mp", "p_mp"]


@cache
def module():
    parameters = pvlib.pvsystem.retrieve_sam("SandiaMod")["Canadian_Solar_CS5P_220M___2009_"]
    return {name: value for name, value in parameters.items() if isinstance(value, float | int)}


def model():
    return load_model({"kind": "sapm", "coefficients": module()})


def matrix():
    irradiance, temp_cell = (
        a.ravel() for a in np.meshgrid([100, 200, 400, 600, 800, 1100.0], [15, 40, 65.0])
    )
    values = pd.DataFrame(pvlib.pvsystem.sapm(irradiance, temp_cell, module()))[PARAMETERS[:4]]
    return values.assign(irradiance=irradiance, temperature=temp_cell)


@cache
def _field_year():
    rng = np.random.default_rng(1)
    days = pd.date_range("2021-01-01", periods=41, freq="9D", tz="Etc/GMT+7")
    times = days.repeat(48) + pd.to_timedelta(np.tile(np.arange(48) * 30, len(days)), unit="min")
    location = pvlib.location.Location(GOLDEN.latitude, GOLDEN.longitude, altitude=0)
    sun = location.get_solarposition(times)
    zenith, azimuth = sun["apparent_zenith"], sun["azimuth"]
    sky = pvlib.clearsky.simplified_solis(90 - zenith)
    clear = rng.uniform(0.1, 1.3, len(times)).clip(max=1)
    dni, dhi = sky["dni"] * clear, sky["dhi"] * (2 - clear)
    ghi = dhi + dni * np.cos(np.radians(zenith)).clip(lower=0)
    extra = pvlib.irradiance.get_extra_radiation(times.day_of_year.to_numpy())
    plane = pvlib.irradiance.get_total_irradiance(
        40, 180, zenith, azimuth, dni, ghi, dhi, extra, albedo=0.2, model="perez"
    ).fillna(0)
    air = 12 - 14 * np.cos(times.day_of_year.to_numpy() / 58) + ghi / 150
    wind, m = rng.uniform(0, 7, len(times)), module()
    back = pvlib.temperature.sapm_module(plane["poa_global"], air, wind, m["A"], m["B"])
    irradiance = pvlib.pvsystem.sapm_effective_irradiance(
        plane["poa_direct"],
        plane["poa_diffuse"],
        pvlib.atmosphere.get_relative_airmass(zenith),
        pvlib.irradiance.aoi(40, 180, zenith, azimuth),
        m,
    )
    temp_cell = back + m["DTC"] * plane["poa_global"] / 1000
    values = pvlib.pvsystem.sapm(irradiance[irradiance > 0], temp_cell[irradiance > 0], m)[
        PARAMETERS
    ]
    return (
        values.reindex(times, fill_value=0.0)
        .assign(poa_global=plane["poa_global"], temp_module=back, temp_air=air, wind_speed=wind)
        .assign(ghi=ghi, dni=dni, dhi=dhi)
    )


def field_year():
    """Return half-hourly instants of every ninth day of a year, on a fixed rack."""
    return _field_year().copy()


def plant(count=400, seed=0):
    """Return rows that follow Myers's coefficients exactly."""
    rng = np.random.default_rng(seed)
    irradiance, wind, air = (rng.uniform(*span, count) for span in ((500, 1100), (0, 8), (0, 35)))
    power = irradiance * (1.4187 + 5.0583e-5 * irradiance + 2.2908e-3 * wind + 3.61332e-4 * air)
    return pd.DataFrame(
        {"p_mp": power, "poa_global": irradiance, "wind_speed": wind, "temp_air": air}
    )
