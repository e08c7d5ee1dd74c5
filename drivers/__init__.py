"""Holds the instrument drivers. `drivers.contracts` says what each kind of instrument delivers."""
