"""Writes and mails the nightly report, and sets out a curve's provenance."""
