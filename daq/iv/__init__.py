"""Extracts the parameters of I-V curves, after ASTM E1036 as NREL/TP-5200-61610 applies it.

Pure functions over arrays. docs/curves.md gives the method and its measured accuracy.
"""

from daq.iv.extraction import extract, extract_many
from daq.iv.results import PROBLEMS, STEPS, BatchParameters, CurveParameters

__all__ = ["PROBLEMS", "STEPS", "BatchParameters", "CurveParameters", "extract", "extract_many"]
