"""The quantities that a logger may measure."""

from typing import Literal, get_args

WeatherQuantity = Literal[
    "ghi",
    "ghi_std",
    "dni",
    "dni_std",
    "dhi",
    "dhi_std",
    "temp_air",
    "relative_humidity",
    "pressure_mbar",
    "wind_speed",
    "wind_direction",
    "precipitation",
    "battery_voltage",
]
WEATHER_QUANTITIES: tuple[str, ...] = get_args(WeatherQuantity)

DEFAULT_FIELDS: dict[WeatherQuantity, str] = {
    "ghi": "GHI_Avg",
    "ghi_std": "GHI_Std",
    "dni": "DNI_Avg",
    "dni_std": "DNI_Std",
    "dhi": "DHI_Avg",
    "dhi_std": "DHI_Std",
    "temp_air": "AirT",
    "relative_humidity": "RH",
    "pressure_mbar": "AirP",
    "wind_speed": "WindSpd",
    "wind_direction": "WindDir",
    "precipitation": "Rain_Tot",
    "battery_voltage": "BattV_Min",
}
