"""Rebuilds a fitted model from its JSON."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from models.adr import AdrModel
from models.errors import ModelError
from models.fitted import Model
from models.nrel import NrelModel
from models.optics import NEUTRAL
from models.sapm import SapmModel

_KINDS: dict[str, type[Model]] = {"sapm": SapmModel, "nrel": NrelModel, "adr": AdrModel}


def load_model(stored: Mapping[str, Any]) -> Model:
    """Rebuild a model from its `Model.to_dict`.

    Parameters
    ----------
    stored : mapping
        The model's fields. For coefficients from elsewhere, such as Sandia's database, ``{"kind":
        "sapm", "coefficients": ...}`` is enough.

    Returns
    -------
    Model
        A `SapmModel`, `NrelModel` or `AdrModel`.

    Raises
    ------
    ModelError
        If a field is missing or unreadable, or the model gives no power at STC.
    """
    fields = {"standard_errors": {}, "rmse": {}, **stored}
    kind = fields.pop("kind", None)
    if not isinstance(kind, str) or kind not in _KINDS:
        raise ModelError(f"The model's kind is {kind!r}, but must be sapm, nrel or adr.")
    try:
        fields["coefficients"] = dict(fields["coefficients"])
        model = _KINDS[kind]._from_dict(fields)
        _check_types(model)
        power = model.evaluate(1000.0, 25.0)["p_mp"].iloc[0]
    except KeyError as error:
        raise ModelError(f"The stored {kind} model lacks {error}.") from error
    except (TypeError, ValueError) as error:
        raise ModelError(f"The stored {kind} model cannot be read: {error}.") from error
    if not power > 0:
        raise ModelError(f"The stored {kind} model gives no power at 1000 W/m2 and 25 C.")
    return model


def _check_types(model: Model) -> None:
    """Check what only a prediction would use, so that a file edited by hand fails on loading."""
    (dimmest, brightest), (coldest, hottest) = model.irradiance_range, model.temperature_range
    numbers = [dimmest, brightest, coldest, hottest, model.energy_error or 0, model.points]
    used = (*NEUTRAL, "A", "B", "DTC", "noct_installed")
    numbers += [model.coefficients.get(name, 0) for name in used]
    for number in numbers:
        if not isinstance(number, Real) or not math.isfinite(number):
            raise ValueError(f"{number!r} is not a number")
