"""Composes mail, queues it and sends it."""
