"""Runs the tasks that several kinds share: those of commanded tracers and of loggers."""
