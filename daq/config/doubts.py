"""Finds settings that are allowed, but that are more likely a slip than the truth."""

from collections.abc import Iterator

from daq.config.settings import Module, Settings

# %/C. The smallest of real modules are several times these, and as fractions the largest are less.
_SMALLEST_COEFFICIENT = {"gamma_mp": 0.02, "beta_oc": 0.02, "alpha_sc": 0.0015}
_LARGEST_AREA = 20.0  # m2
_LOWEST_LATITUDE = 10.0  # degrees; nearer the equator, either side has its months of sun
_LOWEST_TILT = 10.0  # degrees


def doubts_about(settings: Settings) -> list[str]:
    """Return a sentence for each doubtful setting. Modules with the same doubt share one."""
    names: dict[str, list[str]] = {}
    for name, module in settings.modules.items():
        for doubt in (*_of_datasheet(module), *_of_plane(module, settings)):
            names.setdefault(doubt, []).append(name)
    doubts = [
        f"site.toml: modules.{first}{f' and {len(others)} more' if others else ''}: {doubt}"
        for doubt, (first, *others) in names.items()
    ]
    return [*filter(None, [settings.site.zone_warning]), *doubts]


def _of_datasheet(module: Module) -> Iterator[str]:
    for key, smallest in _SMALLEST_COEFFICIENT.items():
        value = getattr(module, key)
        if value and abs(value) < smallest:
            yield f"{key} = {value:g} looks like a fraction. In %/C it would be {100 * value:g}."
        if value and value > 0 and key != "alpha_sc":
            yield f"{key} = {value:g} %/C is positive. Nearly every module's is negative."
    if module.area and module.area > _LARGEST_AREA:
        yield f"area = {module.area:g} is in m2. If it was in cm2, write {module.area / 1e4:g}."
    elif module.area and module.p_mp and not 0.005 < module.p_mp / module.area / 1000 < 0.5:
        efficiency = module.p_mp / module.area / 10
        yield f"p_mp in W and area in m2 give an efficiency of {efficiency:.2g} %. Check both."


def _of_plane(module: Module, settings: Settings) -> Iterator[str]:
    site = settings.site
    tilt = site.tilt if module.tilt is None else module.tilt
    azimuth = site.azimuth if module.azimuth is None else module.azimuth
    pole, equator = (0, 180) if site.latitude > 0 else (180, 0)
    faces_pole = abs((azimuth - pole + 180) % 360 - 180) < 30
    if faces_pole and abs(site.latitude) > _LOWEST_LATITUDE and _LOWEST_TILT < tilt < 90:
        yield (
            f"at azimuth {azimuth:g} it faces the pole. To face the equator, set azimuth = "
            f"{equator}: it counts from north, and is 180 if not given."
        )
