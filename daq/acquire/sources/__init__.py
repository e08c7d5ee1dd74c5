"""Takes readings from each kind of source: commanded tracers, loggers and followed files."""
