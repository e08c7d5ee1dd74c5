"""Stores users' files in a site's database. An import is safe to repeat or to interrupt."""
