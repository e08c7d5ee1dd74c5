"""Fits Isc against irradiance: Isco, its temperature coefficient, f1, f2 and FD.

Kroposki 2000, eq. 6 and 7. Sandia measures each effect alone on a tracker. On a fixed rack they
vary together, so they are fitted together, and what the data cannot separate is held and named.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from models.deployment import Deployment
from models.errors import ModelError
from models.frames import Array, Mask
from models.observations import Observations, check_spread
from models.regression import Solution, blocks_of, robust_inliers, solve

AIR_MASS = ("A0", "A1", "A2", "A3", "A4")
ANGLE = ("B0", "B1", "B2", "B3", "B4", "B5")
NEUTRAL = {**dict.fromkeys(AIR_MASS + ANGLE, 0.0), "A0": 1.0, "B0": 1.0, "FD": 1.0}

# The parameters as fitted, each of order one: scale, Aisc in %/C, FD, 4 for f1 and 5 for f2.
_SLICES = {"FD": slice(2, 3), "f1": slice(3, 7), "Aisc": slice(1, 2), "f2": slice(7, 12)}
_NAMES = {"FD": ("FD",), "f1": AIR_MASS, "Aisc": ("Aisc",), "f2": ANGLE}
_TYPICAL_ALPHA = 0.05  # %/C


@dataclass(frozen=True, eq=False)
class Response:
    """Holds the fitted response of Isc to irradiance, temperature, air mass and angle."""

    i_sc: float  # A at STC
    i_sc_error: float
    alpha: float  # 1/C
    alpha_error: float | None  # None if held
    optics: dict[str, float]  # A0 to A4, B0 to B5 and FD
    errors: dict[str, float]
    undetermined: list[str]
    rows: pd.DataFrame  # without outliers, and with `suns`: the effective irradiance
    notes: list[str]


def effective_irradiance(rows: pd.DataFrame, optics: Mapping[str, float]) -> Array:
    """Return the W/m2 that reach the cells. Without the sun's position, only soiling counts."""
    from pvlib import pvsystem

    total, beam = rows["poa_global"].to_numpy(), rows["poa_direct"].to_numpy()
    airmass, aoi = rows["airmass"].to_numpy(), rows["aoi"].to_numpy()
    irradiance = pvsystem.sapm_effective_irradiance(beam, total - beam, airmass, aoi, optics)
    return np.asarray(np.where(np.isnan(aoi + airmass), total, irradiance) * rows["soiling"])


def _air_mass_terms(airmass: Array) -> Array:
    return np.asarray(((airmass[:, None] - 1.5) / 5) ** np.arange(1, 5))  # f1(1.5) is 1


def _angle_terms(aoi: Array) -> Array:
    return np.asarray((aoi[:, None] / 90) ** np.arange(1, 6))  # f2(0) is 1


def fit_response(
    observations: Observations, deployment: Deployment, *, angle: bool = True, air_mass: bool = True
) -> Response:
    """Fit the response of Isc. A column `spectral` multiplies the irradiance in place of f1."""
    rows, notes = observations.rows, []
    if observations.outdoors:
        rows = rows[_temperature_is_valid(rows)]
    has_sun = (rows["aoi"] + rows["airmass"]).notna()
    if has_sun.mean() > 0.5:
        rows = rows[has_sun]
    free = _worth_fitting(rows, angle, air_mass) if has_sun.mean() > 0.5 else {"Aisc"}
    scale = float(np.median(rows["i_sc"] / rows["poa_global"] * 1000))
    alpha = _TYPICAL_ALPHA if deployment.alpha_sc is None else deployment.alpha_sc
    start = np.r_[1.0, alpha, 1.0, np.zeros(9)]

    misfit, moving = _Misfit(rows, scale), _mask(free)
    kept = robust_inliers(lambda p: misfit(np.where(moving, p, start)), start, floor=0.03)
    rows = rows[kept].reset_index(drop=True)
    check_spread(rows)
    misfit, blocks = _Misfit(rows, scale), blocks_of(rows)
    while True:
        solution = solve(misfit, start, blocks, _mask(free), partial(_penalty, count=len(rows)))
        loose = _first_loose(solution, free, rows) if observations.outdoors else None
        if loose is None:
            break
        free.remove(loose)

    values, errors = solution.values, solution.errors
    if values[0] <= 0 or errors[0] > 0.2 * values[0]:
        raise ModelError("i_sc does not follow the irradiance. Check the columns and the sensor.")
    if "Aisc" not in free:
        notes.append(f"The temperature coefficient of Isc is held at {alpha:g} %/C.")
    elif (
        observations.outdoors and deployment.alpha_sc is not None and abs(values[1] - alpha) > 0.04
    ):
        notes.append(
            f"The temperature coefficient of Isc is {values[1]:.3f} %/C, and the datasheet's "
            f"{alpha:g}. Outdoors it takes up whatever else changes with the temperature."
        )
    optics, optic_errors = _published_form(solution, free)
    i_sc, warm = values[0] * scale, 1 + values[1] / 100 * (rows["temp_cell"] - 25)
    suns = rows["i_sc"] / (i_sc * warm) if observations.outdoors else rows["poa_global"] / 1000
    return Response(
        i_sc=float(i_sc),
        i_sc_error=float(errors[0] * scale),
        alpha=float(values[1] / 100),
        alpha_error=float(errors[1] / 100) if "Aisc" in free else None,
        optics=optics,
        errors=optic_errors,
        undetermined=[
            name for key in ("f1", "f2", "FD") if key not in free for name in _NAMES[key]
        ],
        rows=rows.assign(suns=suns),
        notes=notes,
    )


def _temperature_is_valid(rows: pd.DataFrame) -> Mask:
    """Return which temperatures agree with Voc. A wrong one hardly shows in Isc, yet tilts Aisc."""
    v_oc, temp_cell = rows["v_oc"].to_numpy(), rows["temp_cell"].to_numpy()
    if not (v_oc > 0).all():
        return np.ones(len(rows), bool)
    log = np.log(rows["i_sc"] / rows["i_sc"].median()).to_numpy() * (temp_cell + 273.15) / 298.15
    terms = np.column_stack([np.ones(len(rows)), log, log**2, (temp_cell - 25) / 100])
    terms *= (np.median(v_oc) / v_oc)[:, None]
    return robust_inliers(lambda p: terms @ p - 1, np.array([1, 0.05, 0, -0.3]), floor=0.03)


def _worth_fitting(rows: pd.DataFrame, angle: bool, air_mass: bool) -> set[str]:
    free = {"Aisc"}
    if len(rows) < 50:
        return free
    if air_mass and np.ptp(np.percentile(rows["airmass"], [2, 98])) > 1:
        free.add("f1")
    sunny = rows["aoi"][rows["poa_direct"] > 0.3 * rows["poa_global"]]
    if angle and (sunny > 60).sum() >= 10 and (sunny < 50).sum() >= 10:
        free |= {"f2", "FD"}
    return free


def _mask(free: set[str]) -> Mask:
    mask: Mask = np.arange(12) == 0
    for key in free:
        mask[_SLICES[key]] = True
    return mask


class _Misfit:
    """Computes relative residuals, weighted so that a sum of energy comes out unbiased."""

    def __init__(self, rows: pd.DataFrame, scale: float) -> None:
        suns = rows["poa_global"].to_numpy() / 1000
        passed = rows["soiling"].to_numpy() * np.asarray(rows.get("spectral", 1.0))
        self.observed = rows["i_sc"].to_numpy() / (scale * suns * passed)
        self.weight = np.sqrt(suns)
        self.beam = np.nan_to_num(rows["poa_direct"].to_numpy() / 1000 / suns)
        self.temp_offset = (rows["temp_cell"].to_numpy() - 25) / 100
        self.air_mass = _air_mass_terms(np.nan_to_num(rows["airmass"].to_numpy()))
        self.angle = _angle_terms(np.nan_to_num(rows["aoi"].to_numpy()))

    def __call__(self, p: Array) -> Array:
        f1, f2 = 1 + self.air_mass @ p[3:7], 1 + self.angle @ p[7:]
        irradiance = f1 * (self.beam * f2 + (1 - self.beam) * p[2])
        return np.asarray(
            (p[0] * irradiance * (1 + p[1] * self.temp_offset) - self.observed) * self.weight
        )


_SKIES = _air_mass_terms(np.array([0.7, 1, 2, 3, 5, 7, 10]))
_HORIZON = _air_mass_terms(np.linspace(4, 40, 19))
_DEGREES = np.arange(5.0, 90.0, 5.0)
_ANGLES = _angle_terms(_DEGREES)
_GLASS = -0.05 * (1 / np.cos(np.radians(_DEGREES)) - 1)  # f2 - 1 by ASHRAE's formula


def _penalty(p: Array, count: int) -> Array:
    """Keep the polynomials plausible where no curve was taken, so pvlib can use them at any sun.

    Most terms weigh less than a single curve. The last forbids f1 above 1.3. Up to 30 degrees,
    where every cover is all but flat, f2 is held firmly: a ripple there would pass into Isco.
    """
    firmness = np.where(_DEGREES <= 30, max(0.05 * count**0.5, 0.3), 0.3)
    return np.asarray(
        np.r_[
            0.1 * _SKIES @ p[3:7],
            firmness * (_ANGLES @ p[7:] - _GLASS),
            np.maximum(_HORIZON @ p[3:7] - 0.3, 0),
        ]
    )


def _first_loose(solution: Solution, free: set[str], rows: pd.DataFrame) -> str | None:
    """Return the next effect to hold fixed, by its standard error where it matters."""
    low_sun = np.nanpercentile(rows["airmass"], [90]) if "f1" in free else np.ones(1)
    probes = {
        "FD": (np.ones(1), 0.03),
        "f1": (_air_mass_terms(low_sun)[0], 0.03),
        "Aisc": (np.ones(1), 0.03),
        "f2": (_angle_terms(np.array([65.0]))[0], 0.05),
    }
    for key, (terms, limit) in probes.items():
        gradient = np.zeros(12)
        gradient[_SLICES[key]] = terms
        if key in free and solution.error_of(gradient) > limit:
            return key
    return None


def _published_form(
    solution: Solution, free: set[str]
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the polynomials in air mass and in degrees, as Sandia's database has them."""
    shift = Polynomial([-1.5 / 5, 1 / 5])
    powers = [np.pad((shift**k).coef, (0, 4 - k)) for k in range(1, 5)]
    maps = {
        "f1": np.column_stack(powers),
        "f2": np.vstack([np.zeros(5), np.diag(90.0 ** -np.arange(1, 6))]),
        "FD": np.ones((1, 1)),
    }
    optics, errors = dict(NEUTRAL), {}
    for key in (key for key in maps if key in free):
        for name, terms in zip(_NAMES[key], maps[key], strict=True):
            gradient = np.zeros(12)
            gradient[_SLICES[key]] = terms
            optics[name] = float(gradient @ solution.values) + (name in ("A0", "B0"))
            if name != "B0":  # which is 1 by definition
                errors[name] = solution.error_of(gradient)
    return optics, errors
