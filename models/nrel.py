"""Fits NREL's model, which translates the nearest reference curve (Kroposki 2000, 2.1)."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from models import thermal
from models.deployment import Deployment
from models.errors import ModelError
from models.fitted import Model, too_loose, with_fit_statistics
from models.frames import Array
from models.observations import PARAMETERS, check_spread, observe
from models.optics import AIR_MASS, effective_irradiance, fit_response
from models.regression import FEWEST_TO_SCREEN, blocks_of, robust_inliers, solve
from models.spectral import checked_response, spectral_factor

# Steps that change the fill factor about equally: the grid's spacing, and its measure of "near".
_LOG_STEP, _TEMPERATURE_STEP = 0.25, 8.0
_BETA_AT = (150, 300, 500, 700, 850, 1000)  # W/m2


@dataclass(frozen=True, eq=False, kw_only=True)
class NrelModel(Model):
    """Models a module by translating the nearest of a grid of reference curves [1]_.

    At effective irradiance E [W/m2] and cell temperature T [C]::

        i_sc = i_sc0 (E / 1000) (1 + alpha (T - 25))
        v_oc = v_oc0 (1 + beta (T - 25)) (1 + (delta + delta_slope (T - 25)) ln(E / 1000))

    The reference curve is scaled to these two, so its fill factor is kept. The other attributes are
    those of `Model`.

    Attributes
    ----------
    coefficients : dict of str to float
        ``i_sc0`` [A], ``v_oc0`` [V], ``alpha``, ``beta``, ``delta_slope`` [1/C] and ``delta``
        [unitless]; ``noct_installed`` [C] for Fuentes's temperature model; and ``DTC`` and the
        optical coefficients of `SapmModel`.
    beta_by_irradiance : dict of str to float
        The temperature coefficient of ``v_oc`` that the equation implies, by irradiance in W/m2.
        [1/C]
    grid : pandas.DataFrame
        The reference curves: ``irradiance`` [W/m2], ``temperature`` [C], ``i_sc``, ``i_mp`` [A],
        ``v_oc``, ``v_mp`` [V], and ``voltage`` and ``current`` if the data had points.
    spectral_response : dict or None
        ``wavelengths`` [nm], and under ``junctions`` each junction's response.

    References
    ----------
    .. [1] B. Kroposki, W. Marion, D. King, W. Boyson and J. Kratochvil, "Comparison of Module
       Performance Characterization Methods for Energy Production", NREL/TP-520-29245, 2000, section
       2.1, eq. 2 to 5.
    """

    kind = "nrel"

    beta_by_irradiance: dict[str, float]  # beta(E) in 1/C, by W/m2, as eq. 3 implies it
    grid: pd.DataFrame  # irradiance, temperature, the four parameters, and any points
    spectral_response: dict[str, Any] | None = None  # wavelengths, and each junction's values

    def curve(self, effective_irradiance: float, temp_cell: float) -> pd.DataFrame:
        """Return the whole I-V curve at one condition.

        Parameters
        ----------
        effective_irradiance : float
            The irradiance that reaches the cells. [W/m2]
        temp_cell : float
            The cell temperature. [C]

        Returns
        -------
        pandas.DataFrame
            ``voltage`` [V] and ``current`` [A], at each point of the nearest reference curve.

        Raises
        ------
        ModelError
            If the model was fitted without the curves' points, or the irradiance is not positive.
        """
        if "voltage" not in self.grid:
            raise ModelError("This model was fitted without the curves' points.")
        if not effective_irradiance > 0 or not np.isfinite(effective_irradiance + temp_cell):
            raise ModelError("A curve needs a positive irradiance and a temperature.")
        condition = np.array([effective_irradiance], float), np.array([temp_cell], float)
        reference = self.grid.iloc[self._nearest(*condition)[0]]
        target = self._evaluate_lit(*condition)
        return pd.DataFrame(
            {
                "voltage": np.array(reference["voltage"]) * target["v_oc"] / reference["v_oc"],
                "current": np.array(reference["current"]) * target["i_sc"] / reference["i_sc"],
            }
        )

    def _nearest(self, irradiance: Array, temp_cell: Array) -> Array:
        from scipy.spatial import KDTree

        def scaled(irradiance: Array, temp_cell: Array) -> Array:
            return np.column_stack([np.log(irradiance) / _LOG_STEP, temp_cell / _TEMPERATURE_STEP])

        tree = KDTree(scaled(self.grid["irradiance"], self.grid["temperature"]))
        return np.asarray(tree.query(scaled(irradiance, temp_cell))[1])

    def _evaluate_lit(self, irradiance: Array, temp_cell: Array) -> dict[str, Array]:
        c, suns = self.coefficients, irradiance / 1000
        i_sc = c["i_sc0"] * suns * (1 + c["alpha"] * (temp_cell - 25))
        terms = np.array([c["v_oc0"], c["beta"], c["delta"], c["delta_slope"]])
        v_oc = np.maximum(_open_circuit(terms, suns, temp_cell), 0.0)
        nearest = self._nearest(irradiance, temp_cell)
        i_mp = i_sc * (self.grid["i_mp"] / self.grid["i_sc"]).to_numpy()[nearest]
        v_mp = v_oc * (self.grid["v_mp"] / self.grid["v_oc"]).to_numpy()[nearest]
        return {"i_sc": i_sc, "v_oc": v_oc, "i_mp": i_mp, "v_mp": v_mp, "p_mp": i_mp * v_mp}

    def _effective_irradiance(
        self, rows: pd.DataFrame, deployment: Deployment, spectra: pd.DataFrame | None
    ) -> tuple[Array, list[str]]:
        irradiance = effective_irradiance(rows, self.coefficients)
        if (stored := self.spectral_response) is None:
            return irradiance, []
        response = pd.DataFrame(stored["junctions"], index=stored["wavelengths"])
        factor, notes = spectral_factor(response, rows, deployment, spectra)
        return irradiance * factor, notes

    def _cell_temperature(self, rows: pd.DataFrame, deployment: Deployment) -> Array:
        return thermal.fuentes(rows, self.coefficients["noct_installed"], deployment)

    @classmethod
    def _from_dict(cls, stored: dict[str, Any]) -> Self:
        return super()._from_dict({**stored, "grid": pd.DataFrame(stored["grid"])})


def _open_circuit(terms: Array, suns: Array, temp_cell: Array) -> Array:
    v_oc0, beta, delta, slope = terms
    temp_offset = temp_cell - 25
    return np.asarray(
        v_oc0 * (1 + beta * temp_offset) * (1 + (delta + slope * temp_offset) * np.log(suns))
    )


def fit_nrel(
    data: pd.DataFrame,
    deployment: Deployment | None = None,
    *,
    spectral_response: pd.DataFrame | pd.Series | None = None,
    spectra: pd.DataFrame | None = None,
    optics: bool = True,
    delta_t: float = 2.0,
) -> NrelModel:
    """Fit NREL's curve translation model [1]_ to a matrix or to field curves.

    Parameters
    ----------
    data : pandas.DataFrame
        As for `fit_sapm`. With an array in each row of ``voltage`` [V] and ``current`` [A], the
        model can predict whole curves.
    deployment : Deployment, optional
        The module and its mounting. The air-mass and angle functions need its location and plane.
    spectral_response : pandas.DataFrame or pandas.Series, optional
        As for `spectral_irradiance`. It corrects the irradiance for the spectrum, in place of
        Sandia's air-mass function.
    spectra : pandas.DataFrame, optional
        Measured spectra, indexed by time, with a column for each wavelength in nm. A curve with
        none within a minute gets a clear-sky spectrum from SPECTRL2. [W/m2/nm]
    optics : bool, default True
        Also fit Sandia's angle and air-mass functions to field curves. False is the method as
        published.
    delta_t : float, default 2.0
        How much warmer the cells are than the module's back at 1000 W/m2. [C]

    Returns
    -------
    NrelModel
        The fitted model, with standard errors.

    Raises
    ------
    ModelError
        If there are under 8 usable rows, under three irradiance levels or one temperature.

    References
    ----------
    .. [1] B. Kroposki, W. Marion, D. King, W. Boyson and J. Kratochvil, "Comparison of Module
       Performance Characterization Methods for Energy Production", NREL/TP-520-29245, 2000, section
       2.1.
    """
    deployment = deployment or Deployment()
    observations = observe(data, deployment, delta_t, PARAMETERS)
    junctions = None if spectral_response is None else checked_response(spectral_response)
    if spectra is not None and junctions is None:
        raise ModelError("Measured spectra need the module's spectral response.")
    if junctions is not None and observations.outdoors:
        if "middle" not in observations.rows:
            raise ModelError("The spectral correction needs the time of each curve.")
        factor, notes = spectral_factor(junctions, observations.rows, deployment, spectra)
        observations = replace(
            observations,
            rows=observations.rows.assign(spectral=factor),
            notes=observations.notes + notes,
        )
    response = fit_response(
        observations, deployment, angle=optics, air_mass=optics and junctions is None
    )

    rows = response.rows
    suns, temp_cell, v_oc = (rows[name].to_numpy() for name in ("suns", "temp_cell", "v_oc"))
    units = np.array([np.median(v_oc), 0.01, 1.0, 0.01])

    def misfit(p: Array) -> Array:
        return np.asarray(_open_circuit(p * units, suns, temp_cell) / v_oc - 1)

    start = np.array([1.0, -0.3, 0.05, 0.0])
    kept = robust_inliers(misfit, start, floor=0.02)
    rows = rows[kept]
    check_spread(rows)
    solution = solve(lambda p: misfit(p)[kept], start, blocks_of(rows))
    names = ("v_oc0", "beta", "delta", "delta_slope")
    values = dict(zip(names, (solution.values * units).tolist(), strict=True))
    errors = dict(zip(names, (solution.errors * units).tolist(), strict=True))
    if values["delta"] <= 0:
        raise ModelError("v_oc does not rise with the irradiance. Check the columns.")
    limits = {"v_oc0": 0.02 * values["v_oc0"], "beta": 5e-4, "delta": 0.01, "delta_slope": 5e-4}
    loose, notes = too_loose(errors, limits)
    if response.alpha_error is None:
        loose.append("alpha")
    else:
        errors["alpha"] = response.alpha_error

    noct, logs = thermal.fit_fuentes(rows, deployment), np.log(np.array(_BETA_AT) / 1000)
    betas = values["beta"] + values["delta_slope"] * logs / (1 + values["delta"] * logs)
    held = [name for name in response.undetermined if junctions is None or name not in AIR_MASS]
    model = NrelModel(
        coefficients={
            "i_sc0": response.i_sc,
            "alpha": response.alpha,
            **values,
            **response.optics,
            **noct.coefficients,
            "DTC": delta_t,
        },
        standard_errors={"i_sc0": response.i_sc_error, **errors, **response.errors, **noct.errors},
        undetermined=(*loose, *held, *noct.undetermined),
        rmse={},
        warnings=(*response.notes, *notes),
        beta_by_irradiance=dict(zip(map(str, _BETA_AT), betas.tolist(), strict=True)),
        grid=_grid(rows),
        spectral_response=None
        if junctions is None
        else {"wavelengths": junctions.index.tolist(), "junctions": junctions.to_dict("list")},
    )
    irradiance = effective_irradiance(rows, response.optics) * np.asarray(rows.get("spectral", 1.0))
    return with_fit_statistics(model, observations, rows, irradiance)


def _grid(rows: pd.DataFrame) -> pd.DataFrame:
    """Return all of a matrix, or of many curves the one with each cell's median fill factor."""
    rows = rows.assign(irradiance=1000 * rows["suns"], temperature=rows["temp_cell"])
    if len(rows) >= FEWEST_TO_SCREEN:
        rows = rows.assign(
            fill=rows["i_mp"] * rows["v_mp"] / (rows["i_sc"] * rows["v_oc"]),
            light_cell=np.round(np.log(rows["suns"]) / _LOG_STEP),
            heat_cell=np.round((rows["temp_cell"] - 25) / _TEMPERATURE_STEP),
        ).sort_values(["light_cell", "heat_cell", "fill"])
        cells = rows.groupby(["light_cell", "heat_cell"])["fill"]
        size = cells.transform("size")
        # One or two curves cannot outvote an outlier.
        rows = rows[(cells.cumcount() == size // 2) & (size >= min(3, size.median()))]
    grid = rows[["irradiance", "temperature", *PARAMETERS]].reset_index(drop=True)
    if "voltage" in rows and "current" in rows and rows["voltage"].notna().all():
        for name in ("voltage", "current"):
            grid[name] = [np.round(np.asarray(p, float), 6).tolist() for p in rows[name]]
    return grid
