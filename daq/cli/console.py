"""`pvbed console`."""

import logging
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.options import HERE, OtherDatabase, SiteFolder, open_for_reading
from daq.cli.output import say
from daq.cli.signals import stop_on_signal, wait_for

if TYPE_CHECKING:
    from daq.config.services import ConsoleSettings
    from daq.console.context import Console


def console(
    folder: SiteFolder = HERE,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="0 for any free one.", show_default="8080")
    ] = None,
    host: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Any but loopback needs a password.", show_default="127.0.0.1"
        ),
    ] = None,
    name: Annotated[
        list[str] | None,
        typer.Option("--name", metavar="HOST", help="A further host name that browsers use."),
    ] = None,
    database: OtherDatabase = None,
    set_password: Annotated[
        bool, typer.Option("--set-password", help="Ask for a new password, store its hash, end.")
    ] = False,
    attached: Annotated[bool, typer.Option("--attached", hidden=True)] = False,
) -> None:
    """Serve the web console until stopped by Ctrl-C or SIGTERM."""
    if attached:
        from daq.console.child_process import follow_daemon

        follow_daemon()
    from daq.config.services import ConsoleSettings
    from daq.console.context import Console
    from daq.ops.site import load_settings, open_site

    stored = None if database else load_settings(folder).console
    if set_password:
        _set_password(folder)
        return
    settings = _with_flags(stored or ConsoleSettings(), host=host, port=port, names=name)
    with ExitStack() as opened:
        if database:
            archive = opened.enter_context(open_for_reading(folder, database))
            _serve(Console(folder, archive, time.time, settings))
        else:
            _serve(Console.of(opened.enter_context(open_site(folder)), settings))


def serve_demo(folder: Path, now: float) -> None:
    """With the clock where the demo left it."""
    from dataclasses import replace

    from daq.config.services import ConsoleSettings
    from daq.console.context import Console
    from daq.ops.site import open_site

    with open_site(folder, lambda: now) as site:
        _serve(replace(Console.of(site, ConsoleSettings()), demo=True))


def _serve(served: "Console") -> None:
    from daq.console.serving import serving

    logging.basicConfig(level=logging.WARNING, format="%(levelname)s %(message)s")
    stopping = stop_on_signal()
    with serving(served) as url:
        say(f"The console is at {url}")
        wait_for(stopping)


def _with_flags(stored: "ConsoleSettings", **flags: object) -> "ConsoleSettings":
    from pydantic import ValidationError

    given = {key: value for key, value in flags.items() if value is not None}
    try:
        return stored.model_validate(stored.model_dump() | given)
    except ValidationError as error:
        problem = error.errors()[0]
        flag = "--name" if problem["loc"][0] == "names" else f"--{problem['loc'][0]}"
        advice = problem["msg"].removeprefix("Value error, ")
        raise typer.BadParameter(f"{advice}.", param_hint=flag) from None


def _set_password(folder: Path) -> None:
    from daq.console.password import store_password

    if sys.stdin.isatty():
        password = typer.prompt("New password", hide_input=True, confirmation_prompt=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    path = store_password(folder, password)
    say(f"Its hash is in {path}. Everyone must now sign in with it.")
