"""Renders a validation as one HTML file."""

import base64
import io
import math
from importlib import resources

import jinja2
from matplotlib.figure import Figure

from models import plots
from models.validation import Validation

__all__ = ["validation_report"]


def validation_report(validation: Validation) -> str:
    """Render a validation as an HTML page that needs no network and no script.

    Parameters
    ----------
    validation : Validation
        The result of `validate`.

    Returns
    -------
    str
        The page, with its figures embedded.
    """
    days, hours = validation.days, validation.samples
    figures = {
        "months": plots.plot_months(validation),
        "day": plots.plot_differences(days, "day"),
        "insolation": plots.plot_differences(days, "insolation"),
        "hour": plots.plot_differences(hours, "hour"),
        "irradiance": plots.plot_differences(hours, "poa_global"),
    }
    if hours["temp_module"].notna().any():
        figures["temperature"] = plots.plot_differences(hours, "temp_module")
    if len(validation.five_days):
        figures["five_days"] = plots.plot_five_days(validation)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = _number
    template = resources.files("models").joinpath("report.html").read_text(encoding="utf-8")
    images = {name: _embedded(figure) for name, figure in figures.items()}
    return environment.from_string(template).render(validation.to_dict(), images=images)


def _number(value: float | None, form: str = ",.1f") -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def _embedded(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=100)
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
