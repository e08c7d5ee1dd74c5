"""Holds the routes, in one module for each part of the console."""
