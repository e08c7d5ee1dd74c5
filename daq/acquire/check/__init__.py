"""Probes instruments for `pvbed check`. A probe stores nothing and sets no clock."""
