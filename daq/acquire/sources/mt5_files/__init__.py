"""A real MT5, which runs its own schedule and delivers files. See docs/mt5-files.md."""
