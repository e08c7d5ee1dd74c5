"""The `pvbed` command. Each command imports what it needs when it runs, so that all start fast."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from daq import __version__
from daq.cli import (
    backup,
    calibrate,
    check,
    console,
    demo,
    exclude,
    explain,
    export,
    import_,
    init,
    inspect,
    log,
    model,
    qa,
    report,
    run,
    simulate,
    status,
    sync,
    verify,
)
from daq.core.errors import PvbedError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(demo.demo)
app.command()(init.init)
app.add_typer(simulate.app, name="simulate")
app.command()(check.check)
app.command()(run.run)
app.command()(status.status)
app.command()(qa.qa)
app.command()(explain.explain)
app.command()(report.report)
app.add_typer(log.app, name="log")
app.command()(exclude.exclude)
app.command()(calibrate.calibrate)
app.command()(inspect.inspect)
app.command("import")(import_.import_)
app.command()(export.export)
app.add_typer(model.app, name="model")
app.command()(console.console)
app.command()(verify.verify)
app.command()(sync.sync)
app.command()(backup.backup)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pvbed {__version__}")
        raise typer.Exit


@app.callback()
def pvbed(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Run an outdoor PV test bed: sweep, collect, judge, tag, store, export."""


def main() -> None:
    # Searching the libraries' many objects for garbage would be a quarter of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A name outside a Windows code page must not end a command.
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="pvbed")
    except PvbedError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}." if error.filename else str(error))
