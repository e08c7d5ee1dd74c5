"""Holds what all packages share: quantities, units, times, location and sun, and errors."""
