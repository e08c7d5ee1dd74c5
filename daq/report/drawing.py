"""Gives the console the colours of the mail's charts."""

from daq.report.png_charts import COLOURS

__all__ = ["COLOURS"]
