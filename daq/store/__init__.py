"""Holds every table and query.

Functions take a connection, so the caller decides what commits together.
"""
