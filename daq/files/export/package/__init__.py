"""Writes a data set that stands alone, as a Data Package: tables, their description, a README."""
