"""Reads users' files, imports them, and writes exports."""
