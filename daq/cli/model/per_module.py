"""Runs one analysis on a file, or on each of a site's modules."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd
import typer

import models
from daq.cli.model.options import Scope, Stamps, reading
from daq.cli.model.selection import described, explained, site_zone, subjects_of, within
from daq.cli.output import print_json, warn
from daq.core.errors import PvbedError
from daq.files.formats.options import ReadOptions
from daq.files.frames import read_series
from models.results import Result

R = TypeVar("R", bound=Result)


@dataclass(frozen=True)
class Analysis(Generic[R]):
    run: Callable[[pd.DataFrame, models.Deployment], R]
    reader: Callable[..., pd.DataFrame]
    needed: Sequence[str]  # columns of a file
    optional: Sequence[str]
    stamps: Stamps


@dataclass(frozen=True)
class Results(Generic[R]):
    by_module: dict[str, R]
    refused: dict[str, str]  # why, for each module that has no result

    def print_json(self) -> None:
        print_json(
            {"modules": [r.to_dict() for r in self.by_module.values()], "refused": self.refused}
        )

    def print_refusals(self) -> None:
        for name, reason in self.refused.items():
            warn(f"{name} is left out. {reason}")


def analyse(
    analysis: Analysis[R],
    scope: Scope,
    named: Sequence[str] | None,
    facts: Mapping[str, Any],
    file: Path | None,
    read_options: ReadOptions,
    *,
    plotted: bool,
) -> Results[R]:
    """One module's refusal does not stop the others, unless it was asked for by name."""
    read_options = reading(read_options, *analysis.needed, *analysis.optional)
    with explained():
        subjects = subjects_of(scope, named) if named or not file else []
    if len(subjects) > 1 and (file or plotted or facts):
        raise typer.BadParameter("--file, --plot and --set are for one module: give one --module.")
    if file:
        subject = subjects[0] if subjects else None
        with explained():
            columns, zone = (analysis.needed, analysis.optional), site_zone(subject, facts)
            rows, location = read_series(file, read_options, *columns, zone, analysis.stamps)
            deployment = described(subject, location, facts)
            result = analysis.run(within(rows, deployment, scope), deployment)
        return Results({file.name: result}, {})
    found: Results[R] = Results({}, {})
    for subject in subjects:
        try:
            with explained():
                rows = subject.released(analysis.reader)
                found.by_module[subject.module] = analysis.run(rows, subject.deployment(facts))
        except PvbedError as error:
            if len(subjects) == 1:
                raise
            if named:
                raise PvbedError(f"{subject.module}: {error}") from error
            found.refused[subject.module] = str(error)
    if not found.by_module:
        name, reason = next(iter(found.refused.items()))
        raise PvbedError(f"No module has a result. {name}: {reason}")
    return found
