"""Defines `pvbed check`."""

import typer

from daq.acquire.check.findings import Finding
from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import counted, print_json, print_table, say, warn
from daq.ops.check import check_site

_FIELDS_SHOWN = 60  # of a table; --json has them all
_HEADINGS = {
    "points": "Points",
    "i_sc": "Isc",
    "v_oc": "Voc",
    "p_mp": "Pmp",
    "poa_before": "POA",
    "poa_after": "after",
    "poa_check_before": "2nd POA",
    "temp_module": "Module",
    "temp_cabinet": "Cabinet",
    "mean_p_mp": "Mean",
}


def check(folder: SiteFolder = HERE, json: Json = False) -> None:
    """Probe the settings and each instrument, and say what is wrong. It stores nothing."""
    result = check_site(folder, warn)
    findings, count, running = result.findings, result.problem_count, result.daemon_running
    if json:
        summary = {"site": result.site, "ok": not count, "daemon_running": running}
        print_json(summary | {"instruments": findings})
    else:
        if running:
            say("The daemon is running, so the links were left to it.\n")
        for finding in findings:
            _print(finding)
        wrong = ", ".join(finding.name for finding in findings if finding.problems)
        say(f"{counted(count, 'problem')}: see {wrong}." if count else "Nothing is wrong.")
    if count:
        raise typer.Exit(1)


def _print(finding: Finding) -> None:
    title = f"{finding.role.title()} {finding.name} ({finding.driver})"
    say(f"{title}: {finding.identity}" if finding.identity else title)
    if finding.clock_offset is not None:
        say(f"Its clock is off by {finding.clock_offset:+,.1f} s.")
    for table in finding.tables:
        names = [f"{f.name} [{f.unit}]" if f.unit else f.name for f in table.fields]
        names += table.text_fields
        others = f", and {len(names) - _FIELDS_SHOWN} more" if names[_FIELDS_SHOWN:] else ""
        every = f", every {table.interval:g} s" if table.interval else ""
        say(f"Table {table.name}{every}: {', '.join(names[:_FIELDS_SHOWN])}{others}")
    if finding.readings:
        when = f" of {finding.time:%Y-%m-%d %H:%M:%S}" if finding.time else ""
        say(f"{'Readings' if finding.probed else 'Stored readings'}{when}:")
        _print_readings(finding)
    for note in finding.notes:
        say(f"Note: {note}")
    for problem in finding.problems:
        say(f"PROBLEM: {problem}")
    if finding.notes or finding.problems or not finding.readings:
        say()


def _print_readings(finding: Finding) -> None:
    if finding.role == "logger":
        rows = [(v.quantity, v.field, v.value, v.unit) for v in finding.readings]
        print_table(["Quantity", "Field", ">Value", "Unit"], rows)
        return
    values = {(v.channel, v.quantity): v.value for v in finding.readings}
    units = {v.quantity: v.unit for v in finding.readings if v.quantity in _HEADINGS}
    channels = dict.fromkeys(v.channel for v in finding.readings)
    print_table(
        [">Channel", *(f">{_HEADINGS[name]}\n{unit}" for name, unit in units.items())],
        [(channel, *(values.get((channel, name)) for name in units)) for channel in channels],
    )
