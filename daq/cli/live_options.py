"""Declares the arguments that `sweep`, `pause`, `resume` and `load` share."""

from typing import Annotated

import typer

Module = Annotated[str, typer.Argument(metavar="MODULE", help="The module's name.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who; the login name if not given.")]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why.", show_default=False)]
