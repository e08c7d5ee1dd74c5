"""Builds a sound database from all that survives of a site's, for a repair or a restore."""
