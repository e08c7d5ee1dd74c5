"""Defines `pvbed calibrate`."""

from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder, number_option
from daq.cli.output import print_json, print_table, say, warn
from daq.cli.reprocess import judge_again, judged_again, naming_flags
from daq.cli.times import parse_instant
from daq.core.location import Location
from daq.core.quantities import TRACER_SENSORS, WEATHER_SENSORS
from daq.ops.calibrations import enter_calibration, list_calibrations, undo_calibration
from daq.ops.site import open_site
from daq.process.changes import Changes
from daq.report.as_data import calibration_row_as_data, changes_as_data
from daq.store.calibrations import Calibration, CalibrationRow

_SENSORS = (
    f"Of a tracer: {', '.join(TRACER_SENSORS)}. Of the weather: {', '.join(WEATHER_SENSORS)}."
)


def calibrate(
    sensor: Annotated[
        str | None, typer.Argument(metavar="SENSOR", help=_SENSORS, show_default=False)
    ] = None,
    folder: SiteFolder = HERE,
    first: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="A date, or a date and time.")
    ] = None,
    last: Annotated[
        str | None,
        typer.Option("--to", metavar="TIME", help="The end of its period. A date is included."),
    ] = None,
    factor: Annotated[
        float | None, number_option("X", "True = reading x factor + shift.", show_default="1")
    ] = None,
    shift: Annotated[float, number_option("X", "In the reading's unit.")] = 0.0,
    sensitivity: Annotated[
        float | None,
        number_option("X", "uV per W/m2, instead of the factor: set against site.toml's."),
    ] = None,
    programmed: Annotated[
        float | None,
        number_option("X", "The sensitivity in the instrument, if site.toml did not state it."),
    ] = None,
    uncertainty: Annotated[
        float | None, number_option("X", "k = 2; in %, but in C or %RH for those sensors.")
    ] = None,
    certificate: Annotated[str, typer.Option(metavar="TEXT", help="Its number.")] = "",
    by: Annotated[
        str, typer.Option(metavar="NAME", help="Who enters it; the login name if not given.")
    ] = "",
    tracer: Annotated[str, typer.Option(metavar="NAME", help="If there are several.")] = "",
    channel: Annotated[
        int | None, typer.Option(metavar="N", help="All the tracer's if not given.")
    ] = None,
    undo: Annotated[
        int | None, typer.Option(metavar="N", help="Undo calibration N; needs --by and --reason.")
    ] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why it is undone.")] = "",
    json: Json = False,
) -> None:
    """Record a calibration, and correct the derived values of its period. Alone, list them."""
    values = sensor, first, last, factor, sensitivity, programmed, uncertainty, channel
    entering = set(values) != {None} or bool(shift or certificate or tracer)
    if (entering and undo is not None) or (reason and undo is None):
        raise typer.BadParameter("--undo takes --by and --reason, and nothing else.")
    with open_site(folder) as site, naming_flags({"end_time": "--to", "sensor": "SENSOR"}):
        location = site.location
        if undo is not None:
            change = undo_calibration(site, undo, by, reason)
        elif not entering and not by:
            rows = list_calibrations(site)
            note = "Where periods overlap, the later one is in force."
            _print(rows, location, note if rows else "There are none.", Changes(), json)
            return
        elif sensor is None or first is None or last is None:
            raise typer.BadParameter("Give the SENSOR, --from and --to.")
        elif factor is not None and sensitivity is not None:
            raise typer.BadParameter("Give --factor or --sensitivity, not both.")
        elif programmed is not None and sensitivity is None:
            raise typer.BadParameter("--programmed goes with --sensitivity.")
        else:
            calibration = Calibration(
                sensor=sensor,
                start_time=parse_instant(first, "--from", location),
                end_time=parse_instant(last, "--to", location, end=True),
                entered_at=site.clock(),
                factor=1.0 if factor is None else factor,
                shift=shift,
                uncertainty=uncertainty,
                tracer=tracer,
                channel=channel,
                certificate=certificate,
                entered_by=by,
            )
            change = enter_calibration(site, calibration, sensitivity, programmed)
        for warning in change.warnings:
            warn(warning)
        changes = judge_again(site, *change.row.calibration.days(location))
    _print([change.row], location, change.message, changes, json)


def _print(
    rows: list[CalibrationRow], location: Location, message: str, changes: Changes, json: bool
) -> None:
    if json:
        calibrations = [calibration_row_as_data(row, location.utc_offset) for row in rows]
        print_json({"calibrations": calibrations} | changes_as_data(changes))
        return
    if table := [_cells(row, location) for row in rows]:
        print_table(list(table[0]), [list(cells.values()) for cells in table])
    say(message + judged_again(changes))


def _cells(row: CalibrationRow, location: Location) -> dict[str, object]:
    calibration, undone = row.calibration, row.undone
    return {
        ">N": row.number,
        "Sensor": calibration.sensor,
        "Tracer": calibration.tracer,
        ">Channel": calibration.channel,
        "From": location.local(calibration.start_time),
        "Up to": location.local(calibration.end_time),
        ">Factor": f"{calibration.factor:.6g}",
        ">Shift": calibration.shift,
        ">Uncertainty": calibration.uncertainty,
        "Certificate": calibration.certificate,
        "By": calibration.entered_by,
        "Undone": f"by {undone.by}: {undone.reason}" if undone else "",
    }
