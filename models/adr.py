"""Fits pvlib's ADR efficiency model, the yardstick for the other models."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime

from models import thermal
from models.deployment import Deployment
from models.errors import ModelError
from models.fitted import Model, too_loose, with_fit_statistics
from models.frames import Array
from models.observations import check_spread, observe
from models.optics import NEUTRAL, effective_irradiance, fit_response
from models.regression import FEWEST_TO_SCREEN, blocks_of, jackknife, within

_LIMITS = {"k_a": 0.02, "k_d": 3.0, "tc_d": 0.02, "k_rs": 0.1, "k_rsh": 0.5}


@dataclass(frozen=True, eq=False, kw_only=True)
class AdrModel(Model):
    """Models maximum power by the ADR efficiency model of pvlib.

    Power is ``p_ref`` x suns x `pvlib.pvarray.pvefficiency_adr`, whose documentation gives the
    model's source. The other attributes are those of `Model`, and the only quantity is ``p_mp``.

    Attributes
    ----------
    coefficients : dict of str to float
        ``k_a``, ``k_d``, ``tc_d``, ``k_rs`` and ``k_rsh`` as in pvlib; the reference power
        ``p_ref`` [W]; and the optical and thermal coefficients of `SapmModel`.
    """

    kind = "adr"
    quantities = ("p_mp",)

    def _evaluate_lit(self, irradiance: Array, temp_cell: Array) -> dict[str, Array]:
        from pvlib import pvarray

        relative = pvarray.pvefficiency_adr(
            irradiance, temp_cell, *(self.coefficients[k] for k in _LIMITS)
        )
        return {"p_mp": np.maximum(self.coefficients["p_ref"] * irradiance / 1000 * relative, 0.0)}


def fit_adr(
    data: pd.DataFrame, deployment: Deployment | None = None, *, delta_t: float = 2.0
) -> AdrModel:
    """Fit the ADR efficiency model to a matrix or to field curves.

    The fit is `pvlib.pvarray.fit_pvefficiency_adr`, given the same effective irradiance as the
    other models.

    Parameters
    ----------
    data : pandas.DataFrame
        As for `fit_sapm`, but of the electrical columns a matrix needs only ``p_mp`` [W], and field
        curves ``p_mp`` and ``i_sc`` [A].
    deployment : Deployment, optional
        The module and its mounting. The air-mass and angle functions need its location and plane.
    delta_t : float, default 2.0
        How much warmer the cells are than the module's back at 1000 W/m2. [C]

    Returns
    -------
    AdrModel
        The fitted model.

    Raises
    ------
    ModelError
        If there are under 8 usable rows, under three irradiance levels or one temperature.
    """
    from pvlib import pvarray

    deployment = deployment or Deployment()
    observations = observe(data, deployment, delta_t, ("p_mp",))
    response = fit_response(observations, deployment) if observations.outdoors else None
    rows = (
        response.rows
        if response
        else observations.rows.assign(suns=observations.rows["poa_global"] / 1000)
    )
    bright = rows[rows["suns"] >= 0.7 * rows["suns"].quantile(0.95)]
    p_ref = float(np.median(bright["p_mp"] / bright["suns"]))

    def misfit(values: Array, rows: pd.DataFrame) -> Array:
        suns = rows["suns"].to_numpy()
        modelled = pvarray.pvefficiency_adr(1000 * suns, rows["temp_cell"].to_numpy(), *values)
        return np.asarray((modelled - rows["p_mp"].to_numpy() / suns / p_ref) * np.sqrt(suns))

    values = _fit(rows, p_ref)
    if len(rows) >= FEWEST_TO_SCREEN:
        rows = rows[within(misfit(values, rows), floor=0.03)]
        check_spread(rows)
        values = _fit(rows, p_ref)
    slopes = approx_fprime(values, misfit, 1e-7, rows)
    spread = np.sqrt(np.diag(jackknife(slopes, misfit(values, rows), blocks_of(rows))))
    errors = dict(zip(_LIMITS, spread.tolist(), strict=True))
    if response:
        errors["k_a"] = float(np.hypot(spread[0], values[0] * response.i_sc_error / response.i_sc))
    loose, notes = too_loose(errors, _LIMITS)

    thermal_fit, optics = thermal.fit_sandia(rows), response.optics if response else NEUTRAL
    model = AdrModel(
        coefficients={
            **dict(zip(_LIMITS, values.tolist(), strict=True)),
            "p_ref": p_ref,
            **optics,
            **thermal_fit.coefficients,
            "DTC": delta_t,
        },
        standard_errors={**errors, **(response.errors if response else {}), **thermal_fit.errors},
        undetermined=(
            *loose,
            *(response.undetermined if response else NEUTRAL),
            *thermal_fit.undetermined,
        ),
        rmse={},
        warnings=(*(response.notes if response else ()), *notes),
    )
    return with_fit_statistics(model, observations, rows, effective_irradiance(rows, optics))


def _fit(rows: pd.DataFrame, p_ref: float) -> Array:
    from pvlib import pvarray

    relative = rows["p_mp"] / rows["suns"] / p_ref
    try:
        values = pvarray.fit_pvefficiency_adr(
            1000 * rows["suns"], rows["temp_cell"], relative, dict_output=False, max_nfev=2000
        )
    except RuntimeError as error:
        raise ModelError("The ADR fit does not converge on this data.") from error
    return np.asarray(values)
