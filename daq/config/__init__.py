"""Defines what site.toml may hold, and how it is read and first written."""
