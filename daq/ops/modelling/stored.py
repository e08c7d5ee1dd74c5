"""Lists a site's stored models, and loads one from the database or from a file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import models
from daq.core.decoding import read_text
from daq.core.errors import PvbedError
from daq.ops.modelling.errors import model_errors
from daq.ops.modelling.scope import ModelKind, Scope
from daq.ops.modelling.selection import ModuleSelection, select_modules


@dataclass(frozen=True)
class ModelSummary:
    """Describes a stored model. The fields are the keys of `pvbed model list --json`."""

    number: int
    module: str
    kind: str
    period: tuple[date, date] | None  # None for a matrix
    fitted_at: datetime
    points: int
    p_mp: float  # W at STC
    rmse: float  # % of p_mp


@model_errors()
def list_models(scope: Scope, modules: Sequence[str] | None) -> list[ModelSummary]:
    """Return the stored models of the modules named, or of all."""
    summaries = []
    for selection in select_modules(scope, modules):
        for row in selection.read_models().itertuples():
            model = models.load_model(row.content)
            summaries.append(
                ModelSummary(
                    number=row.model_id,
                    module=row.module,
                    kind=row.kind,
                    period=model.period,
                    fitted_at=row.fitted_at,
                    points=model.points,
                    p_mp=float(model.evaluate(1000, 25)["p_mp"].iloc[0]),
                    rmse=model.rmse["p_mp"],
                )
            )
    return summaries


def is_stored(choice: str | None) -> bool:
    """Say whether a choice of model names one in the database, as against a file."""
    return choice is None or choice in list(ModelKind) or choice.isdecimal()


def choose_model(choice: str | None, selection: ModuleSelection | None) -> tuple[str, models.Model]:
    """Return a name and a model: the newest, the newest of a kind, one by number, or a file's."""
    if choice is not None and not is_stored(choice):
        try:
            content = json.loads(read_text(Path(choice)))
        except ValueError as error:
            raise PvbedError(f"{choice} is not JSON: {error}.") from error
        except RecursionError:
            raise PvbedError(f"{choice} is nested too deeply to be a model.") from None
        if not isinstance(content, dict):
            raise PvbedError(f"{choice} holds no model. Write one with `pvbed model fit --out`.")
        return choice, models.load_model(content)
    assert selection is not None
    rows = selection.read_models()
    if choice is not None:
        rows = rows[(rows["kind"] == choice) | (rows["model_id"].astype(str) == choice)]
    if rows.empty:
        raise PvbedError(
            f"{selection.module} has no stored model{f' {choice}' if choice else ''}. See `pvbed "
            "model list`, or fit one with `pvbed model fit`."
        )
    row = rows.iloc[-1]
    return f"{row['kind']} {row['model_id']}", models.load_model(row["content"])
