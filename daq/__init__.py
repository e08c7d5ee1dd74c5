"""Acquires, judges, stores and exports the data of an outdoor PV test bed."""

__version__ = "0.1.0"
