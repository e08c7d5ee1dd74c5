"""Serves the web console, which calls the same functions of `ops` as the commands do."""
