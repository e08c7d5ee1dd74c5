"""`pvbed demo`."""

from datetime import date, timedelta
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.console import serve_demo
from daq.cli.options import Seed, day_option

START = date(2011, 3, 21)
SEED = 0
DAYS = 3


def demo(
    folder: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="The site folder to make.")
    ] = Path("pvbed-demo"),
    days: Annotated[
        int | None,
        typer.Option(min=1, max=3660, metavar="N", help="How many.", show_default=str(DAYS)),
    ] = None,
    start: Annotated[
        date | None, day_option("--start", f"The first day; {START} if not given.")
    ] = None,
    seed: Seed = SEED,
    clean: Annotated[bool, typer.Option("--clean", help="Plant no faults.")] = False,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Replay measured weather instead.")
    ] = None,
    serve: Annotated[bool, typer.Option("--serve", help="Then serve the console on it.")] = False,
) -> None:
    """Run the daemon against simulated instruments, over loopback, on a fast clock."""
    from daq.demo.cocoa import COCOA_LOCATION
    from daq.demo.replay import read_replay
    from daq.demo.scenario import AFTER_MIDNIGHT, Scenario, run_demo

    if replay is None:
        scenario = Scenario(COCOA_LOCATION, start or START, days or DAYS, seed, faults=not clean)
    else:
        location, measured = read_replay(replay)
        scenario = Scenario.replaying(location, measured, start, days, seed)
    run_demo(folder, scenario)
    if serve:
        serve_demo(
            folder, scenario.location.start_of(scenario.last + timedelta(1)) + AFTER_MIDNIGHT
        )
