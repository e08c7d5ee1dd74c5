"""Puts a stored rule name or reason for exclusion into words."""

from daq.qa.definitions import definition_of


def meaning(name: str) -> str:
    """Return what a failure of the named rule means, or "" if the name is unknown."""
    return definition_of(name).meaning
