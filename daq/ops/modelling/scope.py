"""Holds what a caller needs to state a request. Unlike its neighbours, it is quick to import."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from pathlib import Path


@dataclass(frozen=True)
class Scope:
    """Says where the modules are, and which days to read."""

    folder: Path
    database: Path | str | None = None  # a file or URL to read in place of the folder's
    site_name: str | None = None  # another site in the database
    first: date | None = None
    last: date | None = None


class ModelKind(StrEnum):
    """Names the models that can be fitted."""

    SAPM = "sapm"
    NREL = "nrel"
    ADR = "adr"
