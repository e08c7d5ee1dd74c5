"""Fits the Sandia array performance model (Kroposki 2000, 2.2; Fanney 2007, appendix A)."""

from dataclasses import dataclass
from math import hypot

import numpy as np
import pandas as pd
from scipy import constants

from models import thermal
from models.deployment import Deployment
from models.errors import DeploymentError, ModelError
from models.fitted import Model, too_loose, with_fit_statistics
from models.frames import Array, rms
from models.observations import PARAMETERS, check_spread, observe
from models.optics import Response, effective_irradiance, fit_response
from models.regression import Solution, blocks_of, linear, robust_inliers, solve

_THERMAL_VOLTAGE = constants.k * 298.15 / constants.e  # V at 25 C
# Outdoors, light and heat go together, and more weight would bend the temperature coefficients.
_MATRIX_WEIGHTS, _FIELD_WEIGHTS = (10.0, 5.0, 2.0), (1.0,)
_CONCESSION = 0.03  # the RMSE that Imp or Vmp may lose for the sake of their product


@dataclass(frozen=True, eq=False, kw_only=True)
class SapmModel(Model):
    """Models a module by the Sandia array performance model [1]_.

    The other attributes are those of `Model`.

    Attributes
    ----------
    coefficients : dict of str to float
        A module for `pvlib.pvsystem.sapm` and its companions, in pvlib's names and units. The
        optical coefficients are ``A0`` to ``A4`` (air mass), ``B0`` to ``B5`` (angle of incidence)
        and ``FD`` (diffuse fraction used). The thermal ones are ``A``, ``B`` [s/m] and ``DTC`` [C].

    References
    ----------
    .. [1] B. Kroposki, W. Marion, D. King, W. Boyson and J. Kratochvil, "Comparison of Module
       Performance Characterization Methods for Energy Production", NREL/TP-520-29245, 2000, section
       2.2.
    """

    kind = "sapm"

    def _evaluate_lit(self, irradiance: Array, temp_cell: Array) -> dict[str, Array]:
        from pvlib import pvsystem

        return dict(pvsystem.sapm(irradiance, temp_cell, self.coefficients))


def fit_sapm(
    data: pd.DataFrame,
    deployment: Deployment | None = None,
    *,
    cells_in_series: int | None = None,
    delta_t: float = 2.0,
) -> SapmModel:
    """Fit the Sandia array performance model to a matrix or to field curves.

    The equations are those of [1]_ and [2]_. Field curves also give the air-mass, angle and thermal
    coefficients, as far as the data determines them. Of 50 or more rows, outliers are left out.

    Parameters
    ----------
    data : pandas.DataFrame
        Has ``i_sc``, ``i_mp`` [A], ``v_oc`` and ``v_mp`` [V]. A matrix also has ``irradiance``
        [W/m2] and the cells' ``temperature`` [C]. Field curves, as from `read_curves`, instead have
        ``poa_global`` [W/m2] and ``temp_module`` or ``temp_cell`` [C]. Their times, ``dni``,
        ``ghi``, ``dhi`` [W/m2], ``temp_air`` [C], ``wind_speed`` [m/s], ``pressure_mbar`` [mbar]
        and ``soiling_derate`` [unitless] are used if present.
    deployment : Deployment, optional
        The module and its mounting. The air-mass and angle functions need its location and plane.
    cells_in_series : int, optional
        The number of cells in series. The default is the deployment's.
    delta_t : float, default 2.0
        How much warmer the cells are than the module's back at 1000 W/m2. [C]

    Returns
    -------
    SapmModel
        The fitted model, with standard errors.

    Raises
    ------
    DeploymentError
        If the number of cells in series is unknown.
    ModelError
        If there are under 8 usable rows, under three irradiance levels or one temperature.

    References
    ----------
    .. [1] B. Kroposki, W. Marion, D. King, W. Boyson and J. Kratochvil, "Comparison of Module
       Performance Characterization Methods for Energy Production", NREL/TP-520-29245, 2000, section
       2.2.
    .. [2] A. H. Fanney, B. P. Dougherty and M. W. Davis, "A Comparison of Predicted to Measured
       Photovoltaic Module Performance", ES2007-36028, 2007, appendix A.
    """
    deployment = deployment or Deployment()
    cells = deployment.cells_in_series if cells_in_series is None else cells_in_series
    if cells is None or cells < 1:
        raise DeploymentError("The Sandia model needs cells_in_series, a count of 1 or more.")
    observations = observe(data, deployment, delta_t, PARAMETERS)
    response = fit_response(observations, deployment)

    equations = _Equations(response.rows)
    rows = response.rows[robust_inliers(equations.separate, equations.start, floor=0.02)]
    check_spread(rows)
    equations, blocks = _Equations(rows), blocks_of(rows)
    open_circuit = linear(equations.v_oc_terms, np.ones(len(rows)), blocks)
    power, conceded = _fit_power(
        equations, blocks, _FIELD_WEIGHTS if observations.outdoors else _MATRIX_WEIGHTS
    )
    values, errors = _named(equations, open_circuit, power, cells)
    if observations.outdoors:
        _propagate_i_sc_errors(errors, values, response, cells)

    loose, notes = too_loose(
        errors,
        {
            **{name: 0.02 * values[name] for name in ("Voco", "Impo", "Vmpo")},
            "Aimp": 0.001,
            "Bvoco": 0.0005 * values["Voco"],
            "Bvmpo": 0.001 * values["Vmpo"],
            "N": 0.2 * values["N"],
            "C0": 0.05,
            "C1": 0.05,
            "C2": 0.5,
            "C3": 10.0,
        },
    )
    if conceded > 0.01:
        notes.append(
            f"For the sake of Pmp, Vmp's RMSE is {100 * conceded:.1f} points above what it could "
            "be. Trust the product of Imp and Vmp more than the coefficients of either."
        )
    if not 0.7 < values["N"] < 6:
        notes.append(f"The diode factor N is {values['N']:.2f}. Check cells_in_series.")
    if response.alpha_error is None:
        loose.append("Aisc")
    else:
        errors["Aisc"] = response.alpha_error
    thermal_fit = thermal.fit_sandia(rows)
    model = SapmModel(
        coefficients={
            "Cells_in_Series": int(cells),
            "Isco": response.i_sc,
            "Aisc": response.alpha,
            **values,
            "Mbvoc": 0.0,
            "Mbvmp": 0.0,
            **response.optics,
            **thermal_fit.coefficients,
            "DTC": delta_t,
        },
        standard_errors={
            "Isco": response.i_sc_error,
            **errors,
            **response.errors,
            **thermal_fit.errors,
        },
        undetermined=(*loose, *response.undetermined, *thermal_fit.undetermined),
        rmse={},
        warnings=(*response.notes, *notes),
    )
    return with_fit_statistics(
        model, observations, rows, effective_irradiance(rows, response.optics)
    )


class _Equations:
    """Holds Kroposki's eq. 8, 10 and 11 as relative residuals, in parameters of order one.

    0-2: Impo, C1 (C0 is 1 - C1) and Aimp. 3-6: Vmp's four terms. 7-9: Voc's three.
    """

    def __init__(self, rows: pd.DataFrame) -> None:
        self.suns, temp_cell = rows["suns"].to_numpy(), rows["temp_cell"].to_numpy()
        self.temp_offset = (temp_cell - 25) / 100
        log = np.log(self.suns) * (temp_cell + 273.15) / 298.15
        terms = np.column_stack([np.ones(len(rows)), log, log**2, self.temp_offset])
        i_mp, v_mp, v_oc = (rows[name].to_numpy() for name in ("i_mp", "v_mp", "v_oc"))
        self.amps, self.volts = float(np.median(i_mp / self.suns)), float(np.median(v_oc))
        self.i_mp_term = self.amps * self.suns / i_mp
        self.v_mp_terms = terms * (self.volts / v_mp)[:, None]
        self.v_oc_terms = terms[:, [0, 1, 3]] * (self.volts / v_oc)[:, None]
        self.start = np.array([1.0, 0, 0, 0.8, 0, 0, -0.3, 1, 0.05, -0.3])

    def ratios(self, p: Array) -> tuple[Array, Array]:
        """Return modelled over measured, for Imp and for Vmp."""
        i_mp = p[0] * self.i_mp_term * (1 + p[1] * (self.suns - 1)) * (1 + p[2] * self.temp_offset)
        return i_mp, self.v_mp_terms @ p[3:7]

    def separate(self, p: Array) -> Array:
        """Return the residuals of Imp, Vmp and Voc."""
        return np.array([*self.ratios(p), self.v_oc_terms @ p[7:]]) - 1

    def joint(self, p: Array, weight: float) -> Array:
        """Return the residuals of Imp and Vmp, and of their product times `weight`."""
        i_mp, v_mp = self.ratios(p)
        return np.array([i_mp - 1, v_mp - 1, weight * self.suns**0.25 * (i_mp * v_mp - 1)])


def _fit_power(
    equations: _Equations, blocks: Array, weights: tuple[float, ...]
) -> tuple[Solution, float]:
    """Fit Imp and Vmp together, with as much weight on their product as each can bear.

    Eq. 8 cannot bend in dim light as real modules do, and eq. 11 can make up for it. Also return
    the RMSE that this costs Vmp.
    """

    def fit(weight: float, start: Array) -> tuple[Solution, list[float]]:
        solution = solve(lambda p: equations.joint(p, weight), start, blocks)
        return solution, [rms(ratio - 1) for ratio in equations.ratios(solution.values)]

    alone, best = fit(0.0, equations.start[:7])
    for weight in weights:
        solution, misfits = fit(weight, alone.values)
        if max(misfits) <= max(best) + _CONCESSION:
            return solution, misfits[1] - best[1]
    return alone, 0.0


def _named(
    equations: _Equations, open_circuit: Solution, power: Solution, cells: int
) -> tuple[dict[str, float], dict[str, float]]:
    volts = equations.volts
    slope = volts * open_circuit.values[1]  # V: Ns n k T / q at 25 C
    if slope <= 0:
        raise ModelError("v_oc does not rise with the irradiance. Check the columns.")
    terms = {
        "Voco": (open_circuit, 0, volts),
        "Impo": (power, 0, equations.amps),
        "Vmpo": (power, 3, volts),
        "Aimp": (power, 2, 0.01),
        "Bvoco": (open_circuit, 2, volts / 100),
        "Bvmpo": (power, 6, volts / 100),
        "N": (open_circuit, 1, volts / (cells * _THERMAL_VOLTAGE)),
        "C0": (power, 1, -1.0),
        "C1": (power, 1, 1.0),
        "C2": (power, 4, volts / slope),
        "C3": (power, 5, volts * cells / slope**2),
    }
    values = {n: float(solution.values[k] * unit) for n, (solution, k, unit) in terms.items()}
    errors = {n: float(solution.errors[k] * abs(unit)) for n, (solution, k, unit) in terms.items()}
    values["C0"] += 1
    diode = errors["N"] / values["N"]
    errors["C2"] = hypot(errors["C2"], values["C2"] * diode)
    errors["C3"] = hypot(errors["C3"], values["C3"] * 2 * diode)
    return values, errors


def _propagate_i_sc_errors(
    errors: dict[str, float], values: dict[str, float], response: Response, cells: int
) -> None:
    """Add Isc's errors to the other fits', since outdoors Isc measures the light (eq. 7)."""
    scale, alpha = response.i_sc_error / response.i_sc, response.alpha_error or 0.0
    slope = values["N"] * _THERMAL_VOLTAGE * cells
    passed = {
        "Impo": values["Impo"] * scale,
        "Aimp": alpha,
        "Voco": slope * scale,
        "Bvoco": slope * alpha,
        "Vmpo": values["C2"] * slope * scale,
        "Bvmpo": values["C2"] * slope * alpha,
    }
    errors.update({name: hypot(errors[name], error) for name, error in passed.items()})
