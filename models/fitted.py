"""Holds what the three fitted models have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models import thermal
from models.deployment import Deployment
from models.errors import ModelError
from models.frames import Array, column, percent, period_of, require_columns, rms
from models.observations import DIMMEST, Observations
from models.optics import NEUTRAL, effective_irradiance
from models.regression import blocks_of
from models.results import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Result, ABC):
    """Describes a fitted model: the base of `SapmModel`, `NrelModel` and `AdrModel`.

    ``load_model(model.to_dict())`` rebuilds it.

    Attributes
    ----------
    kind : {"sapm", "nrel", "adr"}
        Which model it is.
    quantities : tuple of str
        The columns that `evaluate` returns.
    coefficients : dict of str to float
        The coefficients, which each subclass lists.
    standard_errors : dict of str to float
        One standard deviation of each coefficient that was fitted, in its unit.
    undetermined : tuple of str
        The coefficients that are held at a default, or fitted too loosely to be trusted.
    rmse : dict of str to float
        The RMS relative error of each quantity, on the rows of the fit. [%]
    energy_error : float or None
        The RMS error of a day's energy, or of a matrix's power. None if unknown. [%]
    points : int
        The number of rows fitted.
    outliers : int
        The number of usable rows that the fit left out.
    period : tuple of datetime.date, or None
        The first and last day of field data.
    irradiance_range : tuple of float
        The lowest and highest irradiance fitted. [W/m2]
    temperature_range : tuple of float
        The lowest and highest cell temperature fitted. [C]
    warnings : tuple of str
        What to know before trusting the result.
    """

    kind: ClassVar[str]
    quantities: ClassVar[tuple[str, ...]] = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")

    coefficients: dict[str, float]
    standard_errors: dict[str, float]
    undetermined: tuple[str, ...] = ()
    rmse: dict[str, float]
    energy_error: float | None = None
    points: int = 0
    outliers: int = 0
    period: tuple[date, date] | None = None
    irradiance_range: tuple[float, float] = (0.0, 0.0)
    temperature_range: tuple[float, float] = (0.0, 0.0)
    warnings: tuple[str, ...] = ()

    def evaluate(self, effective_irradiance: ArrayLike, temp_cell: ArrayLike) -> pd.DataFrame:
        """Return the model's quantities at each irradiance and cell temperature.

        Parameters
        ----------
        effective_irradiance : array_like
            The irradiance that reaches the cells. The index of a Series is kept. [W/m2]
        temp_cell : array_like
            The cell temperature. [C]

        Returns
        -------
        pandas.DataFrame
            Those of ``i_sc``, ``i_mp`` [A], ``v_oc``, ``v_mp`` [V] and ``p_mp`` [W] that are in
            `quantities`. They are 0 in the dark, and otherwise NaN where an input is.
        """
        irradiance, temperature = np.broadcast_arrays(
            np.atleast_1d(np.asarray(effective_irradiance, float)), np.asarray(temp_cell, float)
        )
        lit = (irradiance > 0) & np.isfinite(irradiance + temperature)
        values = self._evaluate_lit(irradiance[lit], temperature[lit])
        table = {}
        for name in self.quantities:
            table[name] = np.where(irradiance <= 0, 0.0, np.nan)
            table[name][lit] = values[name]
        return pd.DataFrame(table, index=getattr(effective_irradiance, "axes", [None])[0])

    def to_dict(self) -> dict[str, Any]:
        """Return the model in a form that `json.dumps` and `load_model` accept.

        Returns
        -------
        dict
            ``kind`` and every field.
        """
        return {"kind": self.kind, **super().to_dict()}

    @classmethod
    def _from_dict(cls, stored: dict[str, Any]) -> Self:
        fields: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in stored.items()
            if name in cls.__dataclass_fields__ and name not in ("kind", "quantities")
        }
        if fields.get("period"):
            fields["period"] = tuple(map(date.fromisoformat, fields["period"]))
        return cls(**fields)

    @abstractmethod
    def _evaluate_lit(self, irradiance: Array, temp_cell: Array) -> dict[str, Array]: ...

    def _effective_irradiance(
        self, rows: pd.DataFrame, deployment: Deployment, spectra: pd.DataFrame | None
    ) -> tuple[Array, list[str]]:
        """Return the effective irradiance in W/m2, and any warnings about it."""
        return effective_irradiance(rows, NEUTRAL | self.coefficients), []

    def _cell_temperature(self, rows: pd.DataFrame, deployment: Deployment) -> Array:
        """Return the cell temperature in C, modelled from the weather."""
        if lacking := [name for name in ("A", "B", "DTC") if name not in self.coefficients]:
            raise ModelError(f"A modelled temperature needs the coefficients {', '.join(lacking)}.")
        return thermal.sandia(rows, *(self.coefficients[name] for name in ("A", "B", "DTC")))


M = TypeVar("M", bound=Model)


def with_fit_statistics(
    model: M, observations: Observations, rows: pd.DataFrame, irradiance: Array
) -> M:
    """Return the model with the statistics and warnings of its fit to `rows`."""
    modelled = model.evaluate(irradiance, rows["temp_cell"].to_numpy())
    rmse = {
        name: rms(percent(modelled[name].to_numpy(), rows[name].to_numpy()))
        for name in model.quantities
    }
    warnings = [*observations.notes, *model.warnings]
    outliers = len(observations.rows) - len(rows)
    if outliers > 0.1 * len(observations.rows):
        warnings.append(
            f"{outliers} of {len(observations.rows)} points lie far from the rest and were set "
            "aside. Look for shade, a loose sensor or a change in the module."
        )
    # A pyranometer's own scatter is a few percent in dim light.
    limit = 5.0 if observations.outdoors else 3.0
    if poor := [f"{name} {value:.1f} %" for name, value in rmse.items() if value > limit]:
        warnings.append(f"The model fits this module badly: RMSE of {', '.join(poor)}.")
    sums = pd.DataFrame(
        {"modelled": modelled["p_mp"].to_numpy(), "measured": rows["p_mp"].to_numpy()}
    )
    sums = sums.groupby(blocks_of(rows)).sum()
    squares = percent(sums["modelled"].to_numpy(), sums["measured"].to_numpy()) ** 2
    return replace(
        model,
        rmse=rmse,
        energy_error=float(np.sqrt(np.average(squares, weights=sums["measured"]))),
        points=len(rows),
        outliers=outliers,
        period=period_of(observations.rows) if "day" in rows else None,
        irradiance_range=(float(rows["poa_global"].min()), float(rows["poa_global"].max())),
        temperature_range=(float(rows["temp_cell"].min()), float(rows["temp_cell"].max())),
        warnings=tuple(warnings),
    )


def too_loose(errors: dict[str, float], limits: dict[str, float]) -> tuple[list[str], list[str]]:
    """Return the coefficients whose standard error is over its limit, and any warning."""
    names = [name for name, limit in limits.items() if errors[name] > abs(limit)]
    note = f"The data does not pin down {', '.join(names)}: see their standard errors."
    return names, [note] if names else []


def leave_one_out(fit: Callable[[pd.DataFrame], Model], matrix: pd.DataFrame) -> dict[str, float]:
    """Return a model's error on a matrix, with each row predicted by a fit to the others.

    Parameters
    ----------
    fit : callable
        Takes a matrix and returns a `Model`, as `fit_adr` does.
    matrix : pandas.DataFrame
        A matrix of up to 200 rows, as for `fit_sapm`. Rows below 20 W/m2 are left out.

    Returns
    -------
    dict of str to float
        The RMS relative error of each of the model's quantities. [%]
    """
    require_columns(matrix, "Leave-one-out", "irradiance", "temperature")
    matrix = matrix[column(matrix, "irradiance") >= DIMMEST]
    if len(matrix) > 200:
        raise ModelError(f"Leave-one-out is for a matrix, not for {len(matrix)} rows.")
    irradiance, temp_cell = column(matrix, "irradiance"), column(matrix, "temperature")
    rows = np.arange(len(matrix))
    modelled = pd.concat(fit(matrix[rows != k]).evaluate(irradiance[k], temp_cell[k]) for k in rows)
    if "p_mp" not in matrix:
        matrix = matrix.assign(p_mp=column(matrix, "i_mp") * column(matrix, "v_mp"))
    errors = {n: percent(modelled[n].to_numpy(), column(matrix, n)) for n in modelled}
    return {name: rms(values[np.isfinite(values)]) for name, values in errors.items()}
