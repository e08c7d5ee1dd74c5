"""Defines `pvbed ack`."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, say
from daq.cli.reprocess import naming_flags
from daq.cli.times import parse_end
from daq.ops.alarms import Acknowledgement, OpenAlarm, acknowledge_alarm, list_alarms
from daq.ops.settings import login_name
from daq.ops.site import open_site


def ack(
    alarm: Annotated[
        str | None, typer.Argument(metavar="[ALARM]", help="Its number, its name or a part of it.")
    ] = None,
    folder: SiteFolder = HERE,
    note: Annotated[
        str, typer.Option("--note", "--reason", metavar="TEXT", help="What is known or planned.")
    ] = "",
    until: Annotated[
        str | None,
        typer.Option(
            "--shelve",
            "--until",
            metavar="TIME",
            help="Shelve it up to a time, or for a duration such as 2h. It need not be open yet.",
        ),
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who; the login name unless given.")
    ] = None,
    json: Json = False,
) -> None:
    """Acknowledge or shelve an alarm, with a note. Alone, list the open alarms."""
    with open_site(folder) as site, naming_flags({"until": "--shelve", "alarm": "ALARM"}):
        if alarm is not None:
            end = None if until is None else parse_end(until, "--shelve", site)
            change = acknowledge_alarm(site, alarm, login_name() if by is None else by, note, end)
            print_json(change) if json else say(change.message)
            return
        if note or until is not None or by is not None:
            raise typer.BadParameter("Name the alarm. `pvbed ack` lists the open ones.")
        listed = list_alarms(site)
    if json:
        print_json(listed)
        return
    if not listed.alarms:
        say("No alarm is open.")
    say_alarms(listed.alarms, listed.shelved)


def say_alarms(alarms: Sequence[OpenAlarm], shelved: Mapping[str, Acknowledgement]) -> None:
    """Print the open alarms, and those that are shelved without being open."""
    for alarm in alarms:
        say(f"ALARM since {alarm.since:%Y-%m-%d %H:%M}: {alarm.name}. {alarm.detail}")
        word = alarm.acknowledgement
        say(f"  Number {alarm.number}. {word.describe() if word else 'Not acknowledged.'}\n")
    for name, shelving in shelved.items():
        if all(alarm.name != name for alarm in alarms):
            say(f"Not open: {name}. {shelving.describe()}\n")
