"""Simulates instruments, and serves them over their real protocols under one seeded sky."""
