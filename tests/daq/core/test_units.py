import pytest

from daq.core.quantities import UNITS
from daq.core.units import conversion, is_unit

TWICE_ENCODED = "°C".encode().decode("cp1252").encode().decode("cp1252")


@pytest.mark.parametrize(
    ("quantity", "spellings", "value", "expected"),
    [
        ("ghi", "|W/m^2|W/m²|W/mÂ²|W m-2|W·m⁻²|w/m**2|Watts/meter^2|Wm2", 800, 800),
        ("dni", "kW/m2|kW/m^2|KW/M2", 0.8, 800),
        ("poa_global", "mW/cm2", 100, 1000),
        ("temp_air", f"Deg C|degC|°C|ºC|℃|Â°C|{TWICE_ENCODED}|\ufffdC|degreeC|Celcius", 25, 25),
        ("temp_module", "F|degF|°F|Deg F|Fahrenheit", 212, 100),
        ("temp_cabinet", "K|Kelvin", 300, 26.85),
        ("relative_humidity", "%|%RH|percent", 40, 40),
        ("pressure_mbar", "mBar|hPa|mb|Millibars", 830, 830),
        ("pressure_mbar", "kPa", 101.325, 1013.25),
        ("pressure_mbar", "Pa", 101325, 1013.25),
        ("pressure_mbar", "inHg|in Hg", 29.92126, 1013.25),
        ("pressure_mbar", "mmHg", 760, 1013.25),
        ("pressure_mbar", "PSI", 14.69595, 1013.25),
        ("wind_speed", "m/S|meters/Second|Metres/Second|m s^-1|meters per second", 3, 3),
        ("wind_speed", "km/h|km/hr|kilometers/hour|kph", 36, 10),
        ("wind_speed", "mph|miles/hour", 100, 44.704),
        ("wind_speed", "knots|kt", 3600, 1852),
        ("wind_direction", "Deg|degrees|°|deg from N", 90, 90),
        ("precipitation", "inch|in|Inches", 2, 50.8),
        ("precipitation", "mm|millimetres", 2, 2),
        ("battery_voltage", "Volts|VDC", 12, 12),
        ("v_oc", "mV", 550, 0.55),
        ("current", "mA", 250, 0.25),
        ("current", "µA|uA", 250, 0.00025),
        ("p_mp", "kW|kilowatts", 0.2, 200),
        ("p_mp", "mW", 200, 0.2),
    ],
)
def test_spellings(quantity, spellings, value, expected):
    for unit in spellings.split("|"):
        scale, offset = conversion(quantity, unit)
        assert value * scale + offset == pytest.approx(expected, rel=1e-6), unit


def test_standard_units_convert_to_themselves():
    assert {conversion(quantity, unit) for quantity, unit in UNITS.items()} == {(1, 0)}


@pytest.mark.parametrize(
    ("quantity", "unit"),
    [
        ("ghi", "mV"),
        ("ghi", "Wh/m2"),
        ("ghi", "MJ/m^2"),
        ("temp_air", "Deg"),
        ("p_mp", "mw"),
        ("precipitation", "mm/h"),
        ("current", "mA/cm2"),
        ("voltage", "()"),
    ],
)
def test_other_units_are_refused_with_the_known_ones(quantity, unit):
    with pytest.raises(ValueError, match=f"known ones are {UNITS[quantity]}, "):
        conversion(quantity, unit)


def test_unknown_quantity():
    with pytest.raises(ValueError, match="poa_global"):
        conversion("poa", "W/m2")


def test_is_unit():
    assert is_unit("Deg C")
    assert not is_unit("Temperature")
