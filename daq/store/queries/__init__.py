"""Holds the queries that only read, for reports, pages and exports."""
