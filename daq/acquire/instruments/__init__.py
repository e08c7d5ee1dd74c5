"""Describes each kind of instrument: its settings, driver, tasks and probe."""
