"""What a failed rule means, in a few words, and what to check."""

_WEATHER_MAST = "Check the weather sensor, its cable and its unit in site.toml."
_RADIOMETER = "Check the sensor's dome, cable and sensitivity."
_AGAINST_TRACER = (
    "our fit and the tracer's own value differ",
    "Look at the curve, and check the channel's contacts and ranges.",
)
_OF_THE_TRACER = {
    "poa_global": "POA pyranometer",
    "poa_check": "second POA pyranometer",
    "temp_module": "module's thermocouple",
    "temp_cabinet": "cabinet thermometer",
}
_SENSORS = _OF_THE_TRACER | {
    "ghi": "GHI pyranometer",
    "dni": "DNI pyrheliometer",
    "dhi": "DHI pyranometer",
    "temp_air": "air thermometer",
    "relative_humidity": "humidity sensor",
    "pressure_mbar": "barometer",
    "wind_speed": "anemometer",
    "wind_direction": "wind vane",
    "precipitation": "rain gauge",
    "battery_voltage": "logger's battery voltmeter",
}
_NO_READING = {
    True: "Check its cable. If the site has none, name it in qa.sensors_absent in site.toml.",
    False: "Check its cable. If the site has none, delete it from the logger's fields.",
}

# By rule, or by the start of several rules' names.
_MEANINGS = {
    "no POA": ("no POA irradiance", "Check the POA pyranometer's cable."),
    "no module": ("no module was deployed on the channel", "Set the module's `since`."),
    "A.1 daylight": ("the sun was down", "Check the clock and the site's position."),
    "A.1 poa_lowest": ("too little light", "If the day was bright, check the POA pyranometer."),
    "A.1 poa_": (
        "the light changed during the sweep",
        "If the sky was steady, check both pyranometers' cables.",
    ),
    "A.1 fit_problems": ("the curve could not be fitted", "Check the module's connectors."),
    "A.1 i_sc_slope": ("the current rises from Isc", "Check the channel's settling and noise."),
    "A.1 i_sc_difference": _AGAINST_TRACER,
    "A.1 v_oc_difference": _AGAINST_TRACER,
    "A.1 p_mp_difference": _AGAINST_TRACER,
    "A.1 tangent_margin": ("the curve has an odd shape", "Look for shade or a damaged module."),
    "A.2.1 poa_totals": (
        "the two POA pyranometers disagree",
        "Clean both, and check their levelling and sensitivities.",
    ),
    "A.2.1 ": ("POA irradiance out of range", _RADIOMETER),
    "A.2.2 temp_module_initial": (
        "module temperature unlike the others' at dawn",
        "Check its thermocouple and wiring.",
    ),
    "A.2.2 temp_module_peak": (
        "highest module temperature unlike the others'",
        "Check that its thermocouple is still attached.",
    ),
    "A.2.2 ": ("module temperature out of range", "Check its thermocouple and wiring."),
    "A.2.3 ": (
        "performance ratio out of range",
        "Look for snow, shade or damage, and check its channel and p_mp in site.toml.",
    ),
    "A.2.4 ": ("the tracer's cabinet was too hot or cold", "Check the air conditioning."),
    "A.2.5 ": ("air temperature out of range", _WEATHER_MAST),
    "A.2.6 ": ("humidity out of range", _WEATHER_MAST),
    "A.2.7 ": ("pressure out of range", "Check site.elevation, and the sensor's unit."),
    "A.2.8 ": ("GHI out of range", _RADIOMETER),
    "A.2.9 ": ("DHI out of range", _RADIOMETER),
    "A.2.10 ": ("DNI out of range", _RADIOMETER),
    "A.2.11 ": (
        "GHI disagrees with DNI and DHI",
        "Clean the three sensors, and check the tracker's and shading ball's alignment.",
    ),
    "A.3 snow": (
        "the operator saw snow on the modules",
        "If that is wrong, correct the log's entry.",
    ),
    "A.3 engineer": ("an engineer excluded it", "`pvbed exclude` can undo that."),
    "W.1 ": (
        "sweeps are missing",
        "Check the tracer's power and link, and that pvbed was running.",
    ),
    "W.2 ": (
        "weather records are missing",
        "Check the logger's power and link. Records that it still holds will be collected.",
    ),
    **{
        f"W.3 {sensor}_": (f"no reading from the {name}", _NO_READING[sensor in _OF_THE_TRACER])
        for sensor, name in _SENSORS.items()
    },
    **{
        f"W.4 {sensor}_": (f"the {name} is stuck", "Check the sensor, its cable and its input.")
        for sensor, name in _SENSORS.items()
    },
    "W.5 ": ("the logger's battery is low", "Check its charger, and replace a worn battery."),
    "W.6 ": (
        "the computer's clock is wrong against the sun",
        "Check its time and time zone, the logger's clock, and site.longitude, tilt and azimuth.",
    ),
    "W.7 ": (
        "the logger's clock or UTC offset is wrong against the sun",
        "Set its clock to standard time, never daylight saving, or mend utc_offset in site.toml.",
    ),
    "W.8 ": (
        "sun tracker stalled: DNI and DHI do not fit the sky",
        "Check the tracker's power and alignment. `pvbed exclude` can withhold the weather.",
    ),
    "W.9 ": (
        "POA pyranometers drifting apart",
        "Clean and level both, check the desiccant, and compare them with a reference.",
    ),
    "W.10 thermocouple_offset": (
        "module temperature unlike the others' at dusk",
        "Check its thermocouple and wiring.",
    ),
    "W.10 thermocouple_detached": (
        "thermocouple detached: the module reads as cool as the air in sunshine",
        "Fix the thermocouple to the back of the module again.",
    ),
    "W.11 ": (
        "recurring steps in the curves",
        "Look for shade, droppings, a cracked cell or a failed bypass diode.",
    ),
    "W.12 i_sc_low": (
        "the module has lost current and power",
        "Look for snow, dirt, shade or damage, and check its channel in site.toml.",
    ),
    "W.12 v_oc_low": (
        "Voc is low, as with a shorted bypass diode",
        "Test the bypass diodes, and check the module's channel and v_oc in site.toml.",
    ),
    "W.13 lost_as_dark": (
        "curves lost as too dark, though other sensors saw light",
        "Check the POA pyranometer's dome, cable and sensitivity, and the computer's clock.",
    ),
    "W.13 lost_as_unstable": (
        "curves lost as unstable, though the light was steady",
        "Check both POA pyranometers' cables and shields.",
    ),
    "W.13 lost_in_fitting": (
        "curves lost in fitting, though the light was good",
        "Look at one with `pvbed explain`. Check the connectors, and the channel's ranges.",
    ),
}


def meaning(rule: str) -> str:
    return _entry(rule)[0]


def remedy(rule: str) -> str:
    return _entry(rule)[1]


def _entry(rule: str) -> tuple[str, str]:
    return next((entry for start, entry in _MEANINGS.items() if rule.startswith(start)), ("", ""))
