"""Holds the table of jobs, and the two clocks that can run it."""
