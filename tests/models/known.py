"""Keeps the old names of `tests.models.synthetic` for tests/released/surface.py."""

from tests.models.synthetic import field_year as outdoors
from tests.models.synthetic import matrix, model, plant

__all__ = ["matrix", "model", "outdoors", "plant"]
