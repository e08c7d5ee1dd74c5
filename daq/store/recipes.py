"""A recipe is the settings, calibrations and code version that made a derived row."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from daq.core.code_digest import code_version
from daq.qa.rules import Rule
from daq.store.rows import add_new, find_or_add
from daq.store.schema import curve_rules, recipes


@dataclass(frozen=True)
class Recipe:
    settings: dict[str, Any]
    rules: Sequence[Rule] = ()  # the curve rules, in the order of their bits

    @cached_property
    def digest(self) -> str:
        text = json.dumps([code_version(), self.settings], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def find_recipe(connection: sa.Connection, recipe: Recipe) -> int | None:
    found: int | None = connection.scalar(sa.select(recipes.c.id).filter_by(digest=recipe.digest))
    return found


def save_recipe(connection: sa.Connection, recipe: Recipe) -> int:
    if found := find_recipe(connection, recipe):
        return found
    content = {"code_version": code_version(), "settings": recipe.settings}
    recipe_id = find_or_add(connection, recipes, {"digest": recipe.digest}, content)
    rows = [
        {"recipe_id": recipe_id, "bit": bit, "rule": rule.name, "unit": rule.unit}
        | {"comparison": rule.comparison, "limit_value": rule.limit}
        for bit, rule in enumerate(recipe.rules)
    ]
    add_new(connection, curve_rules, rows)
    return recipe_id
