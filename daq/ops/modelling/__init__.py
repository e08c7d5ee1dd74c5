"""Connects a site's data and users' files to `models`."""
