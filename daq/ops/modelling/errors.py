"""Turns the errors of `models` into pvbed's."""

from collections.abc import Iterator
from contextlib import contextmanager

import models
from daq.core.errors import PvbedError


@contextmanager
def model_errors() -> Iterator[None]:
    """Raise a ModelError as a PvbedError, with the remedy if a value is unknown."""
    try:
        yield
    except models.DeploymentError as error:
        raise PvbedError(f"{error} Give each in site.toml, or as --set NAME=NUMBER.") from error
    except models.ModelError as error:
        raise PvbedError(str(error)) from error
