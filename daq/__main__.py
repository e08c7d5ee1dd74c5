"""Runs the command as `python -m daq`."""

from daq.cli import main

main()
