"""Lists the check that should name each planted fault."""

# The check that names each fault. Where two are given, the second is for one begun at noon.
BY_RULE = {
    "sweeps_missing": "W.1 sweeps_missing",
    "too_dark": "W.13 lost_as_dark",
    "unstable": "W.13 lost_as_unstable",
    "tracer_values_off": "W.13 lost_in_fitting",
    "rising_slope": "W.13 lost_in_fitting",
    "poa_high": "A.2.1 poa_global_max",
    "poa_low": "A.2.1 poa_global_min",
    "poa_totals_apart": "A.2.1 poa_totals_percent",
    "temp_module_dawn": ("A.2.2 temp_module_initial", "W.10 thermocouple_offset"),
    "temp_module_low": "A.2.2 temp_module_min",
    "temp_module_high": "A.2.2 temp_module_max",
    "temp_module_apart": "A.2.2 temp_module_peak",
    "performance_low": ("A.2.3 performance_ratio_min", "W.12 i_sc_low"),
    "performance_high": "A.2.3 performance_ratio_max",
    "cabinet_hot": "A.2.4 temp_cabinet_max",
    "cabinet_cold": "A.2.4 temp_cabinet_min",
    "temp_air_high": "A.2.5 temp_air_max",
    "temp_air_low": "A.2.5 temp_air_min",
    "humidity_high": "A.2.6 relative_humidity_max",
    "humidity_low": "A.2.6 relative_humidity_min",
    "pressure_high": "A.2.7 pressure_max",
    "pressure_low": "A.2.7 pressure_min",
    "ghi_high": "A.2.8 ghi_max",
    "ghi_low": "A.2.8 ghi_min",
    "dhi_high": "A.2.9 dhi_max",
    "dhi_low": "A.2.9 dhi_min",
    "dni_high": "A.2.10 dni_max",
    "dni_low": "A.2.10 dni_min",
    "ghi_closure": "A.2.11 ghi_closure",
    "snow": ("A.2.3 performance_ratio_min", "W.12 i_sc_low"),
}
# Beside that one, what else is true of the fault.
ALSO = {
    "temp_module_dawn": "W.10 thermocouple_offset",
    "temp_module_apart": "W.10 thermocouple_offset",
    "performance_high": "W.12 i_sc_low",  # with no earlier days, the morning is the lower level
}
# Channel, check, and words of its meaning.
BY_KIND = {
    "logger_outage": (None, "W.2 weather_missing", "records are missing"),
    "low_battery": (None, "W.5 battery_low", "battery is low"),
    "wrong_clock": (None, "W.6 clock", "computer's clock"),
    "logger_clock": (None, "W.7 logger_clock", "logger's clock"),
    "stalled_tracker": (None, "W.8 sun_tracker_stalled", "sun tracker stalled"),
    "detached_thermocouple": (1, "W.10 thermocouple_detached", "thermocouple detached"),
    "shade": (1, "W.11 steps", "steps"),
    "shorted_diode": (1, "W.12 v_oc_low", "bypass diode"),
    "open_channel": (1, "W.13 lost_in_fitting", "lost in fitting"),
}
