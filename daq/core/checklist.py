"""Defines the daily maintenance checklist (NREL/TP-5200-61610, section 2.2 and figure 2-4)."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

from daq.core.errors import FieldError
from daq.core.validation import check_name, check_note

LONGEST_VISIT = 86400.0  # s

INSTRUMENTS = {
    "pyrheliometer": "Pyrheliometer",
    "global-pyranometer": "Global horizontal pyranometer",
    "diffuse-pyranometer": "Diffuse horizontal pyranometer",
    "tilt-pyranometer": "Tilt pyranometer (thermopile)",
    "second-tilt-pyranometer": "Second tilt pyranometer (silicon)",
    "reference-module": "Reference module",
    "weather-sensor": "Weather sensor",
}
TRACKER_CHECKS = {
    "bubble-level": "Bubble level",
    "tracker-movement": "Tracker movement",
    "pyrheliometer-alignment": "Pyrheliometer alignment",
    "shading-ball": "Shading ball alignment",
}
ITEMS = INSTRUMENTS | TRACKER_CHECKS
ALIGNMENTS = ("pyrheliometer-alignment", "shading-ball")  # which only the sun can show

TASKS = {
    "desiccants": "Radiometers' desiccants",
    "domes": "Domes and windows",
    "wiring": "Connectors and wiring",
    "structure": "Support structure",
    "washed": "Modules washed",
}
WEEKLY = ("desiccants", "domes", "wiring")
MONTHLY = ("structure",)

# The logged quantities of which a site must have one for an item to be there.
_TRACKED = ("dni", "dhi")
_NEEDS = {
    "pyrheliometer": ("dni",),
    "global-pyranometer": ("ghi",),
    "diffuse-pyranometer": ("dhi",),
    "weather-sensor": (
        *("temp_air", "relative_humidity", "pressure_mbar"),
        *("wind_speed", "wind_direction", "precipitation"),
    ),
    "bubble-level": _TRACKED,
    "tracker-movement": _TRACKED,
    "pyrheliometer-alignment": ("dni",),
    "shading-ball": ("dhi",),
}
# The rest of a visit, with the other titles that its columns may have in a file.
VISIT_FIELDS: dict[str, tuple[str, ...]] = {
    "date": ("day",),
    "start": ("start time", "time in", "begin", "time", "timestamp"),
    "end": ("end time", "time out", "stop", "stop time"),
    "initials": ("operator", "technician", "by"),
    "sky": ("sky conditions",),
    "surface": ("soiling", "soiling or snow"),
    "comments": ("comment", "notes", "note", "remarks"),
    "daily": (),
}


@dataclass(frozen=True)
class Checklist:
    """Holds the names of a site's items and tasks.

    One of the site's own is named by its label, so an entry can be shown without the settings.
    """

    items: tuple[str, ...] = tuple(ITEMS)
    tasks: tuple[str, ...] = tuple(TASKS)
    weekly: tuple[str, ...] = WEEKLY
    monthly: tuple[str, ...] = MONTHLY

    def plus(self, items: Iterable[str], tasks: Iterable[str] = ()) -> "Checklist":
        """Return the checklist with these too, such as those of an old entry."""
        return replace(
            self,
            items=_in_order(ITEMS, [*self.items, *items]),
            tasks=_in_order(TASKS, [*self.tasks, *tasks]),
        )


STANDARD = Checklist()


def items_for(quantities: Collection[str]) -> list[str]:
    """Return the standard items of a site whose loggers record these quantities."""
    return [i for i in ITEMS if i not in _NEEDS or any(q in quantities for q in _NEEDS[i])]


def label_of(name: str) -> str:
    """Return what the sheet calls an item or a task."""
    return ITEMS.get(name) or TASKS.get(name, name)


def plain_name(text: str) -> str:
    """Return a name without the letter case and punctuation in which its spellings differ."""
    return re.sub(r"[\s_/.-]", "", text).casefold()


def _in_order(standard: Collection[str], names: Collection[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*(name for name in standard if name in names), *names]))


class Condition(StrEnum):
    """Names the state in which the operator found an item."""

    GOOD = "good"
    BAD = "bad"  # and left so
    CORRECTED = "corrected"  # found bad, and put right
    TOO_CLOUDY = "too-cloudy"


class Sky(StrEnum):
    """Names the sky during a visit."""

    CLEAR = "clear"
    PARTLY_CLOUDY = "partly-cloudy"
    OVERCAST = "overcast"


class Surface(StrEnum):
    """Names the soiling or snow on the modules."""

    NONE = "none"
    LIGHT = "light"
    MEDIUM = "medium"
    HEAVY = "heavy"
    SNOW = "snow"


# The sheet's own. It has none for a condition that was put right.
SYMBOLS: Mapping[str, str] = {
    Condition.GOOD: "O",
    Condition.BAD: "X",
    Condition.CORRECTED: "X>O",
    Condition.TOO_CLOUDY: "NA",
    Sky.CLEAR: "C",
    Sky.PARTLY_CLOUDY: "PC",
    Sky.OVERCAST: "O",
    Surface.NONE: "N",
    Surface.LIGHT: "LS",
    Surface.MEDIUM: "MS",
    Surface.HEAVY: "HS",
    Surface.SNOW: "SN",
}
LEGEND = (
    "O good, X bad, X>O bad and put right, NA too cloudy. Sky: C clear, PC partly cloudy, "
    "O overcast. Modules: N no soiling, LS light, MS medium, HS heavy soiling, SN snow."
)


@dataclass(frozen=True)
class Visit:
    """Holds one column of the sheet. A FieldError names the attribute that cannot be right."""

    start_time: float
    end_time: float
    initials: str
    conditions: Mapping[str, Condition] = field(default_factory=dict)  # unchecked items are absent
    sky: Sky | None = None
    surface: Surface | None = None
    tasks: tuple[str, ...] = ()
    comments: str = ""
    daily: bool = True  # False for a visit at which the sensors were not cleaned

    def __post_init__(self) -> None:
        if self.end_time < self.start_time:
            raise FieldError("end_time", "The visit ends before it starts.")
        if self.end_time - self.start_time > LONGEST_VISIT:
            raise FieldError("end_time", "A visit lasts a day at most.")
        check_name("initials", self.initials)
        check_note("comments", self.comments)
        for item, condition in self.conditions.items():
            if condition is Condition.TOO_CLOUDY and item not in TRACKER_CHECKS:
                raise FieldError("conditions", f"Only a tracker check can be too cloudy: {item}.")

    @property
    def left_bad(self) -> list[str]:
        """Return the items that were found bad and not put right."""
        items = _in_order(ITEMS, self.conditions)
        return [item for item in items if self.conditions[item] is Condition.BAD]


def all_good(sky: Sky | None, checklist: Checklist = STANDARD) -> dict[str, Condition]:
    """Return an ordinary day's conditions. An overcast sky hides the alignments."""
    hidden = ALIGNMENTS if sky is Sky.OVERCAST else ()
    return {
        item: Condition.TOO_CLOUDY if item in hidden else Condition.GOOD for item in checklist.items
    }
