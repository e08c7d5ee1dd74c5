"""Renders a document as HTML for mail programs: tables, inline styles, nothing fetched."""

import base64
from collections.abc import Callable
from functools import cache

import jinja2

from daq.report.document import Document, Plot


def embedded(plot: Plot) -> str:
    """Return a `data:` address that holds the plot."""
    return f"data:image/png;base64,{base64.b64encode(plot.png).decode()}"


def as_html(document: Document, source: Callable[[Plot], str] = embedded) -> str:
    """Return the document as HTML. `source` gives each plot's address."""
    return _template().render(document=document, source=source)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("daq.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("document.html")
