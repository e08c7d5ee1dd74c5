"""Drives the Campbell Scientific CR1000, by PakBus on TCP or a serial line."""

from drivers.cr1000.driver import Cr1000, parse_link

__all__ = ["Cr1000", "parse_link"]
