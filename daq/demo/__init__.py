"""Joins a site's settings to the simulators, for `init --simulated`, `simulate` and `demo`."""
