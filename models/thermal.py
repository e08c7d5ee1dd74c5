"""Models cell temperature from the weather, by Sandia's model and by Fuentes's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.deployment import Deployment
from models.frames import Array, column
from models.regression import blocks_of, robust_inliers, solve

_OPEN_RACK = {"A": -3.56, "B": -0.075}  # glass and polymer sheet; SAND2004-3535, Table 1
_TYPICAL_NOCT = 45.0
_FEWEST = 30


@dataclass(frozen=True)
class Thermal:
    """Holds a temperature model's coefficients, and the standard errors of those fitted."""

    coefficients: dict[str, float]
    errors: dict[str, float]

    @property
    def undetermined(self) -> list[str]:
        """Return the coefficients that are held at a default."""
        return [name for name in self.coefficients if name not in self.errors]


def _sunlit(rows: pd.DataFrame, temp_column: str) -> pd.DataFrame:
    rows = rows.assign(**{n: column(rows, n) for n in ("temp_air", "wind_speed", temp_column)})
    return rows[rows["poa_global"] >= 400].dropna(subset=["temp_air", "wind_speed", temp_column])


def fit_sandia(rows: pd.DataFrame) -> Thermal:
    """Fit a and b of Tm = E exp(a + b WS) + Ta (Fanney 2007, eq. 7). Constant wind fixes b."""
    rows = _sunlit(rows, "temp_module")
    if len(rows) < _FEWEST:
        return Thermal(dict(_OPEN_RACK), {})
    irradiance, wind = rows["poa_global"].to_numpy(), rows["wind_speed"].to_numpy()
    rise = (rows["temp_module"] - rows["temp_air"]).to_numpy()

    def misfit(p: Array) -> Array:
        return np.asarray(irradiance * np.exp(np.minimum(p[0] + p[1] * wind, 0)) - rise)

    start = np.array(list(_OPEN_RACK.values()))
    kept = robust_inliers(misfit, start, floor=5.0)
    free = np.array([True, np.std(wind[kept]) > 0.3])
    solution = solve(lambda p: misfit(p)[kept], start, blocks_of(rows[kept]), free)
    if solution.errors[0] > 0.3 or solution.values[0] < -5:
        return Thermal(dict(_OPEN_RACK), {})
    errors = zip(_OPEN_RACK, solution.errors.tolist(), free, strict=True)
    return Thermal(
        dict(zip(_OPEN_RACK, solution.values.tolist(), strict=True)),
        {name: error for name, error, fitted in errors if fitted},
    )


def sandia(rows: pd.DataFrame, a: float, b: float, delta_t: float) -> Array:
    """Return the cell temperature in C, by Sandia's model."""
    from pvlib import temperature

    irradiance, air = rows["poa_global"].to_numpy(), column(rows, "temp_air")
    wind = np.maximum(column(rows, "wind_speed"), 0)
    return np.asarray(temperature.sapm_cell(irradiance, air, wind, a, b, delta_t))


def fit_fuentes(rows: pd.DataFrame, deployment: Deployment) -> Thermal:
    """Fit the installed NOCT at which Fuentes's steady state has no median error."""
    noct = max(deployment.noct or _TYPICAL_NOCT, 25.0)  # the model divides by NOCT - 20 C
    stated = Thermal({"noct_installed": noct}, {})
    rows = _sunlit(rows, "temp_cell")
    if len(rows) < _FEWEST:
        return stated
    rows = rows.iloc[np.unique(np.linspace(0, len(rows) - 1, 200).astype(int))]
    # A day apart, the rows do not feel each other's heat.
    apart = rows.assign(middle=pd.date_range("2000-01-01", periods=len(rows), freq="D", tz="UTC"))
    slope = (fuentes(apart, 50.0, deployment) - fuentes(apart, 40.0, deployment)) / 10
    for _ in range(2):
        steps = (rows["temp_cell"].to_numpy() - fuentes(apart, noct, deployment)) / slope
        noct += float(np.median(steps))
        if not 25 <= noct <= 90:
            return stated
    spread = 1.4826 * np.median(np.abs(steps - np.median(steps)))
    error = 1.253 * spread / np.sqrt(len(np.unique(blocks_of(rows))))  # of a median
    return Thermal({"noct_installed": noct}, {"noct_installed": float(error)})


def fuentes(rows: pd.DataFrame, noct_installed: float, deployment: Deployment) -> Array:
    """Return the cell temperature in C, by Fuentes's model."""
    from pvlib import temperature

    inputs = pd.DataFrame(
        {
            "poa_global": rows["poa_global"].to_numpy(),
            "temp_air": column(rows, "temp_air"),
            "wind_speed": np.maximum(column(rows, "wind_speed"), 0),
        },
        index=pd.DatetimeIndex(rows["middle"]),
    )
    complete = inputs.notna().all(axis=1).to_numpy()  # one NaN would spoil all that follows it
    result = np.full(len(rows), np.nan)
    if complete.any():
        inputs = inputs[complete]
        # pvlib starts the module at 20 C. A day's lead lets it settle first.
        lead = inputs.iloc[:1].set_axis(inputs.index[:1] - pd.Timedelta(days=1))
        inputs = pd.concat([lead, inputs])
        tilt = 30.0 if deployment.tilt is None else deployment.tilt
        temp_cell = temperature.fuentes(
            *(inputs[name] for name in inputs), noct_installed, surface_tilt=tilt
        )
        result[complete] = temp_cell.to_numpy()[1:]
    return result
