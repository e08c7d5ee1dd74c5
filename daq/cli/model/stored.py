"""The option --model: a stored model, or one in a file."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from daq.cli.model.options import ModelKind
from daq.core.errors import PvbedError

if TYPE_CHECKING:
    from daq.cli.model.selection import ModuleSelection
    from models import Model


def is_stored(choice: str | None) -> bool:
    return choice is None or choice in list(ModelKind) or choice.isdecimal()


def chosen_model(choice: str | None, subject: "ModuleSelection | None") -> "tuple[str, Model]":
    """A name and the model: the newest, the newest of a kind, one by its number, or a file's."""
    import models
    from daq.core.decoding import read_text

    if choice is not None and not is_stored(choice):
        try:
            content = json.loads(read_text(Path(choice)))
        except ValueError as error:
            raise PvbedError(f"{choice} is not JSON: {error}.") from error
        if not isinstance(content, dict):
            raise PvbedError(f"{choice} holds no model. Write one with `pvbed model fit --out`.")
        return choice, models.load_model(content)
    assert subject is not None
    rows = models.read_models(subject.database, subject.module, site=subject.site)
    if choice is not None:
        rows = rows[(rows["kind"] == choice) | (rows["model_id"].astype(str) == choice)]
    if rows.empty:
        raise PvbedError(
            f"{subject.module} has no stored model{f' {choice}' if choice else ''}. See `pvbed "
            "model list`, or fit one with `pvbed model fit`."
        )
    row = rows.iloc[-1]
    return f"{row['kind']} {row['model_id']}", models.load_model(row["content"])
