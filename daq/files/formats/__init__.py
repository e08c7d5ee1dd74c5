"""Recognises and parses each layout of file. `daq.files.registry` lists them."""
