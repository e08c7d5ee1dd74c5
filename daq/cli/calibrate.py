"""`pvbed calibrate`."""

from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder, number_option
from daq.cli.output import print_json, print_table, say, warn
from daq.cli.reprocess import judge_again, judged_again, naming_flags

if TYPE_CHECKING:
    from daq.core.location import Location
    from daq.store.calibrations import CalibrationRow

_SENSORS = (
    "Of a tracer: poa_global, poa_check, voltage, current, temp_module. Of the weather: ghi, dni, "
    "dhi, temp_air, relative_humidity, pressure_mbar."
)
_HEADINGS = (
    *(">N", "Sensor", "Tracer", ">Channel", "From", "Up to"),
    *(">Factor", ">Shift", ">Uncertainty", "Certificate", "By", "Undone"),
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
        typer.Option("--to", metavar="TIME", help="Until when it holds. A date is included."),
    ] = None,
    factor: Annotated[
        float | None, number_option("X", "True = reading x factor + shift.", show_default="1")
    ] = None,
    shift: Annotated[float, number_option("X", "In the reading's unit.")] = 0.0,
    sensitivity: Annotated[
        float | None,
        number_option("X", "uV per W/m2, instead of the factor: set against site.toml's."),
    ] = None,
    uncertainty: Annotated[
        float | None, number_option("X", "k = 2; in %, but in C or %RH for those sensors.")
    ] = None,
    certificate: Annotated[str, typer.Option(metavar="TEXT", help="Its number.")] = "",
    by: Annotated[str, typer.Option(metavar="NAME", help="Who enters it.")] = "",
    tracer: Annotated[str, typer.Option(metavar="NAME", help="If there are several.")] = "",
    channel: Annotated[
        int | None, typer.Option(metavar="N", help="All the tracer's if not given.")
    ] = None,
    undo: Annotated[
        int | None, typer.Option(metavar="N", help="Take entry N back; needs --by and --reason.")
    ] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why it is undone.")] = "",
    json: Json = False,
) -> None:
    """Record a calibration, and correct the derived values of its period. Alone, list them."""
    from daq.cli.times import moment
    from daq.ops.calibrations import enter_calibration, factor_for
    from daq.ops.site import open_site
    from daq.report.as_data import listed_as_data
    from daq.store.calibrations import Calibration, list_calibrations, undo_calibration
    from daq.store.exclusions import Signature

    given = sensor, first, last, factor, sensitivity, uncertainty, channel
    entering = set(given) != {None} or bool(shift or certificate or tracer)
    if (entering and undo is not None) or (reason and undo is None):
        raise typer.BadParameter("--undo takes --by and --reason, and nothing else.")
    with open_site(folder) as site, naming_flags({"end_time": "--to", "sensor": "SENSOR"}):
        location, now, changed = site.location, site.clock(), None
        if undo is not None:
            with site.database.write() as connection:
                signature = Signature(by, reason, now)
                changed = undo_calibration(connection, site.site_id, location, undo, signature)
            shown, note = [changed], "Undone."
        elif not entering and not by:
            with site.database.read() as connection:
                shown = list_calibrations(connection, site.site_id)
            note = "Where periods overlap, the later entry holds." if shown else "There are none."
        elif sensor is None or first is None or last is None:
            raise typer.BadParameter("Give the SENSOR, --from and --to.")
        elif factor is not None and sensitivity is not None:
            raise typer.BadParameter("Give --factor or --sensitivity, not both.")
        else:
            if sensitivity is not None:
                factor = factor_for(sensitivity, sensor, tracer, site.settings)
            start, end = moment(first, "--from", location), moment(last, "--to", location, end=True)
            numbers = 1.0 if factor is None else factor, shift, uncertainty
            wanted = Calibration(
                sensor, start, end, now, *numbers, tracer, channel, certificate, by
            )
            entered = enter_calibration(site, wanted)
            for old in entered.overrides:
                warn(
                    f"Where they overlap, this replaces entry {old.number} and its factor of "
                    f"{old.calibration.factor:g}. If that was wrong, give --undo {old.number}."
                )
            changed = entered.listed
            shown, note = [changed], ("Recorded." if entered.new else "It was there already.")
        days = judge_again(site, *changed.calibration.days(location)) if changed else 0
    if json:
        listed = [listed_as_data(entry, location.utc_offset) for entry in shown]
        print_json({"calibrations": listed, "days_judged": days})
        return
    if shown:
        print_table(_HEADINGS, [_row(entry, location) for entry in shown])
    say(note + judged_again(days))


def _row(listed: "CalibrationRow", location: "Location") -> tuple[object, ...]:
    entry, undone = listed.calibration, listed.undone
    return (
        *(listed.number, entry.sensor, entry.tracer, entry.channel),
        *(location.local(entry.start_time), location.local(entry.end_time)),
        *(f"{entry.factor:.6g}", entry.shift, entry.uncertainty),
        *(
            entry.certificate,
            entry.entered_by,
            f"by {undone.by}: {undone.reason}" if undone else "",
        ),
    )
