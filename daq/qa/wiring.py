"""Finds dead, reversed, crossed and half-power modules. docs/wiring.md gives the method."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import combinations
from statistics import median

from daq.qa.module_warnings import GOOD_LIGHT, USUAL_BETA_OC

SWEEPS_TO_ALARM = 3  # and to clear one
STRONG_LIGHT = 400.0  # W/m2, from which a current can be called wrong
_BRIGHTEST = 1400.0  # W/m2; more is a cloud's edge, or a failed pyranometer
_DIMMEST_CELLS = 70.0  # W/m2 that reach the cells; in less, Voc falls steeply
_LOWEST_SUN = 10.0  # degrees
_WIDEST_INCIDENCE = 65.0  # degrees
_LIGHT_CHANGE = 1.03  # during a sweep
_PYRANOMETERS_APART = 1.12
_USUAL_ALPHA_SC, _USUAL_GAMMA_MP = 0.05, -0.4  # %/C
_USUAL_TEMPERATURE = 35.0  # C
_TRUSTED_TEMPERATURES = 0.0, 65.0  # C, which bound the harm that a failed thermocouple does
_UNDER_SNOW = 5.0  # C, up to which a module may be buried
_FREE_OF_SNOW = 20.0  # C, from which none is left on it
_HOTTEST = 80.0  # C; more is a failed thermocouple
_SOME_VOLTAGE = 0.3  # V, well above an open channel's noise
# Shares of the expected value. Between wrong and sound, an alarm neither opens nor clears.
_NO_VOLTAGE = 0.05
_WRONG_VOLTAGE, _SOUND_VOLTAGE = (0.76, 1.3), (0.82, 1.25)
_WRONG_CURRENT, _SOUND_CURRENT = (0.65, 1.5), (0.75, 1.35)
_SHADED_CURRENT = 0.35  # less is what the sky alone gives a module in shade
_STEADY_SHARE = 1.1  # highest over lowest
_TOLERANCES = {"v_oc": 0.13, "i_sc": 0.22, "p_mp": 0.22}  # of the logarithm, to match a module
_FEWEST_RECENT, _MOST_RECENT = 3, 60  # curves
_WORDS = {"p_mp": "power", "i_sc": "current", "v_oc": "voltage"}


@dataclass(frozen=True)
class Nameplate:
    """Holds a module's channel and its ratings at STC, with coefficients in %/C."""

    tracer: str
    channel: int
    p_mp: float | None = None
    i_sc: float | None = None
    v_oc: float | None = None
    alpha_sc: float | None = None
    beta_oc: float | None = None
    gamma_mp: float | None = None
    in_plane: bool = True  # of the pyranometers


@dataclass(frozen=True)
class CurveSummary:
    """Holds what one curve shows of the wiring."""

    p_mp: float
    i_sc: float
    v_oc: float
    lowest_voltage: float
    is_curve: bool
    has_steps: bool
    poa: tuple[float, ...]  # W/m2 before and after the sweep, as far as known
    poa_check: tuple[float, ...]
    temp_module: float | None
    sun_elevation: float  # degrees
    incidence: float  # degrees, on the pyranometers

    @property
    def in_good_light(self) -> bool:
        """Say whether a connected module must give a curve."""
        light = max(self.poa + self.poa_check, default=0)
        return self.sun_elevation >= _LOWEST_SUN and light >= GOOD_LIGHT

    @property
    def irradiance(self) -> float | None:
        """Return the W/m2, if the light is good and steady and the pyranometers agree."""
        sensors = [values for values in (self.poa, self.poa_check) if values]
        both = self.poa + self.poa_check
        is_known = (
            self.in_good_light
            and self.incidence <= _WIDEST_INCIDENCE
            and max(both) <= min(_BRIGHTEST, _PYRANOMETERS_APART * min(both))
            and all(max(values) <= _LIGHT_CHANGE * min(values) for values in sensors)
        )
        return median(sensors[0]) if is_known else None

    @property
    def in_strong_light(self) -> bool:
        """Say whether the light is known and strong enough to call a current wrong."""
        return (self.irradiance or 0) >= STRONG_LIGHT


@dataclass(frozen=True)
class NameplatePercents:
    """Holds a curve's values in percent of the nameplate's in that light and temperature."""

    p_mp: float | None = None
    i_sc: float | None = None
    v_oc: float | None = None


@dataclass(frozen=True)
class NameplateComparison:
    """Holds one round's percentages and problems, by module. A crossed pair shares a sentence."""

    percents: dict[str, NameplatePercents]
    problem_of: dict[str, str]

    @property
    def problems(self) -> list[str]:
        """Return each problem once."""
        return list(dict.fromkeys(self.problem_of.values()))


class _Wrong(Enum):
    DEAD = auto()
    REVERSED = auto()
    VOLTAGE = auto()
    CURRENT = auto()
    CROSSED = auto()


@dataclass(frozen=True)
class _Compared:
    """Holds a curve against its module's ratings, which its recent curves complete."""

    name: str
    rated: Nameplate
    expected: Nameplate
    curve: CurveSummary
    shares: dict[str, float]

    @property
    def current_key(self) -> str:
        by_power = self.rated.p_mp and not self.rated.i_sc
        return "p_mp" if by_power or not self.expected.i_sc else "i_sc"

    @property
    def current(self) -> float | None:
        return self.shares.get(self.current_key)

    def says(self, key: str) -> str:
        basis = "rated" if getattr(self.rated, key) else "usual"
        return f"{100 * self.shares[key]:.0f} % of its {basis} {_WORDS[key]}"

    def __str__(self) -> str:
        return f"{self.name} on channel {self.rated.channel}"


def compare_round(
    nameplates: Mapping[str, Nameplate], curves: Mapping[str, CurveSummary]
) -> NameplateComparison:
    """Compare one curve of each module with its nameplate."""
    compared, percents = {}, {}
    for name, curve in curves.items():
        rated = nameplates[name]
        compared[name] = _Compared(name, rated, rated, curve, _shares(rated, curve))
        shown = _shares(rated, curve, curve.temp_module)
        percents[name] = NameplatePercents(**{k: round(100 * v, 1) for k, v in shown.items()})
    return NameplateComparison(percents, {n: text for n, (_, text) in _faults(compared).items()})


@dataclass
class _Track:
    """Holds what one module's curves have shown so far."""

    recent: deque[dict[str, float]] = field(default_factory=lambda: deque(maxlen=_MOST_RECENT))
    wrong: deque[_Compared] = field(default_factory=lambda: deque(maxlen=SWEEPS_TO_ALARM))
    newest: _Compared | None = None
    kind: _Wrong | None = None  # of the last wrong curve
    sound: int = 0  # curves in a row
    problem: str = ""

    def complete(self, rated: Nameplate) -> Nameplate:
        if len(self.recent) < _FEWEST_RECENT:
            return rated
        p_mp, i_sc, v_oc = (
            getattr(rated, key) or median(values[key] for values in self.recent) for key in _WORDS
        )
        if not rated.in_plane and (rated.p_mp or rated.i_sc):  # which tell its light better
            return replace(rated, v_oc=v_oc)
        return replace(rated, p_mp=p_mp, i_sc=i_sc, v_oc=v_oc)


class WiringWatch:
    """Follows the modules from round to round, and holds a problem until sound curves end it."""

    def __init__(self) -> None:
        self._tracks: dict[str, _Track] = {}

    def add_round(
        self, nameplates: Mapping[str, Nameplate], curves: Mapping[str, CurveSummary]
    ) -> None:
        """Take the next curve of some or all of the modules in `nameplates`."""
        for name, curve in curves.items():
            track, rated = self._tracks.setdefault(name, _Track()), nameplates[name]
            expected = track.complete(rated)
            track.newest = _Compared(name, rated, expected, curve, _shares(expected, curve))
        newest = {n: t.newest for n, t in self._tracks.items() if t.newest and n in nameplates}
        faults = _faults(newest)
        for name in curves:
            self._follow(newest[name], faults.get(name), newest)

    def problem(self, name: str) -> str:
        """Return what is wrong with a module, or "" if nothing is known to be."""
        return self._tracks[name].problem if name in self._tracks else ""

    def is_sound(self, name: str) -> bool:
        """Say whether a module's last curves show that it is wired rightly."""
        return name in self._tracks and self._tracks[name].sound >= SWEEPS_TO_ALARM

    def forget(self, name: str, *, keep_usual: bool = False) -> None:
        """Start afresh with a module, keeping at most what it usually gives."""
        if (track := self._tracks.pop(name, None)) and keep_usual:
            self._tracks[name] = _Track(track.recent)

    def _follow(
        self, one: _Compared, fault: tuple[_Wrong, str] | None, newest: Mapping[str, _Compared]
    ) -> None:
        track, curve = self._tracks[one.name], one.curve
        if fault and not _is_excused(one, fault[0], newest):
            (track.kind, text), track.sound = fault, 0
            track.wrong.append(one)
            is_lasting = len(track.wrong) == SWEEPS_TO_ALARM
            if is_lasting and (track.kind is not _Wrong.CURRENT or _is_steady(track.wrong)):
                track.problem = text
            return
        needs_current = track.kind in (None, _Wrong.CURRENT, _Wrong.CROSSED)
        is_sound = _is_sound(one, newest, needs_current=needs_current)
        if is_sound or curve.in_strong_light:
            track.wrong.clear()
        track.sound += is_sound
        if track.sound >= SWEEPS_TO_ALARM:
            track.problem, track.kind = "", None
        is_whole = not curve.has_steps and _within(one.current or 1, (_SOUND_CURRENT[0], math.inf))
        if curve.in_strong_light and curve.is_curve and is_whole and not track.problem:
            unit = replace(one.rated, p_mp=1, i_sc=1, v_oc=1, in_plane=True)
            if not (fault and getattr(one.rated, one.current_key)):
                track.recent.append(
                    _shares(unit, curve, cells=_light_on_cells(one.expected, curve))
                )


def _within(share: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= share <= limits[1]


def _light_on_cells(plate: Nameplate, curve: CurveSummary) -> float:
    """Return the W/m2 by the module's own output, which snow, shade and its plane all affect."""
    if plate.i_sc:
        return 1000 * curve.i_sc / plate.i_sc
    return 1000 * curve.p_mp / plate.p_mp if plate.p_mp else max(curve.poa + curve.poa_check)


def _shares(
    plate: Nameplate,
    curve: CurveSummary,
    temperature: float | None = None,
    cells: float | None = None,
) -> dict[str, float]:
    """Return each value that can be compared, as a share of what the ratings give."""
    if not curve.in_good_light:
        return {}
    if temperature is None:
        measured = _USUAL_TEMPERATURE if curve.temp_module is None else curve.temp_module
        temperature = median((measured, *_TRUSTED_TEMPERATURES))

    def warmed(coefficient: float | None, usual: float) -> float:
        return 1 + (usual if coefficient is None else coefficient) / 100 * (temperature - 25)

    cells = median((cells or _light_on_cells(plate, curve), _DIMMEST_CELLS, 1000))
    factors = {"v_oc": warmed(plate.beta_oc, USUAL_BETA_OC) + 0.05 * math.log(cells / 1000)}
    if plate.in_plane and (light := curve.irradiance):
        factors["i_sc"] = light / 1000 * warmed(plate.alpha_sc, _USUAL_ALPHA_SC)
        factors["p_mp"] = light / 1000 * warmed(plate.gamma_mp, _USUAL_GAMMA_MP)
    return {
        key: getattr(curve, key) / (rating * factor)
        for key, factor in factors.items()
        if (rating := getattr(plate, key)) and factor > 0
    }


def _faults(compared: Mapping[str, _Compared]) -> dict[str, tuple[_Wrong, str]]:
    lit = [one for one in compared.values() if one.curve.in_good_light]
    faults = {one.name: fault for one in lit if (fault := _fault(one))}
    odd = [one for one in lit if one.curve.is_curve and _mismatch(one, one) > 1]
    pairs = [(max(_mismatch(a, b), _mismatch(b, a)), a, b) for a, b in combinations(odd, 2)]
    paired: set[str] = set()
    for mismatch, a, b in sorted(pairs, key=lambda pair: pair[0]):
        if mismatch <= 1 and _are_opposite(a, b) and paired.isdisjoint((a.name, b.name)):
            paired |= {a.name, b.name}
            faults[a.name] = faults[b.name] = (
                _Wrong.CROSSED,
                f"{a} and {b} seem to be crossed: {a.name} gives {_oddest(a)} and {b.name} "
                f"{_oddest(b)}, and each gives what the other should. Check their cables, and "
                "their channels in site.toml.",
            )
    return faults


def _are_opposite(a: _Compared, b: _Compared) -> bool:
    """Say whether one gives too much and the other too little, in voltage or in current."""
    errors_a, errors_b = _errors(a, a), _errors(b, b)
    keys = [(a.current_key, b.current_key)]
    low, high = sorted((a.expected.v_oc or 0, b.expected.v_oc or 0))
    if high > _SOUND_VOLTAGE[1] * low:
        keys.append(("v_oc", "v_oc"))
    return any(
        min(errors_a.get(key_a, 0), errors_b.get(key_b, 0)) > 1
        and (a.shares[key_a] > 1) != (b.shares[key_b] > 1)
        for key_a, key_b in keys
    )


def _oddest(one: _Compared) -> str:
    errors = _errors(one, one)
    return one.says(max(errors, key=errors.__getitem__))


def _errors(one: _Compared, other: _Compared) -> dict[str, float]:
    """Return how many tolerances one module's curve is from what the other should give."""
    shares = one.shares if one is other else _shares(other.expected, one.curve)
    has_current = one.curve.in_strong_light and not one.curve.has_steps
    keys = ("v_oc", other.current_key) if has_current else ("v_oc",)
    return {k: abs(math.log(max(shares[k], 1e-9))) / _TOLERANCES[k] for k in keys if k in shares}


def _mismatch(one: _Compared, other: _Compared) -> float:
    return max(_errors(one, other).values(), default=0 if one is other else math.inf)


def _fault(one: _Compared) -> tuple[_Wrong, str] | None:
    curve, voltage, current = one.curve, one.shares.get("v_oc", 1), one.current
    if -curve.lowest_voltage > max(_SOME_VOLTAGE, 3 * curve.v_oc):
        return _Wrong.REVERSED, (
            f"{one} gives {curve.lowest_voltage:.1f} V, so it seems to be reversed. Check the "
            "polarity of its cables and of its sense leads."
        )
    if not curve.is_curve or voltage < _NO_VOLTAGE:
        return _Wrong.DEAD, (
            f"{one} gives no curve in {max(curve.poa + curve.poa_check):.0f} W/m2. Check its "
            "connectors, fuse and polarity, and that nothing covers it."
        )
    # Of an unrated module in another plane, the light is known only against its own usual light.
    is_known = one.rated.in_plane or one.rated.p_mp or one.rated.i_sc
    dimmest = _DIMMEST_CELLS if is_known else STRONG_LIGHT
    is_lit = _light_on_cells(one.expected, curve) >= dimmest and not curve.has_steps
    if voltage < _WRONG_VOLTAGE[0] and is_lit:
        return _Wrong.VOLTAGE, (
            f"{one} gives {one.says('v_oc')}. Check its bypass diodes, which module is on that "
            "channel, and its ratings in site.toml."
        )
    # Before correction too, since a thermocouple that reads high inflates the share.
    is_high = curve.v_oc > _SOUND_VOLTAGE[1] * (one.rated.v_oc or math.inf)
    if voltage > _WRONG_VOLTAGE[1] and is_high:
        return _Wrong.VOLTAGE, (
            f"{one} gives {one.says('v_oc')}. Check which module is on that channel, and its "
            "ratings in site.toml."
        )
    is_plain = curve.in_strong_light and not curve.has_steps
    if current is not None and is_plain and not _within(current, _WRONG_CURRENT):
        low = "its connectors and bypass diodes, that nothing covers it, " if current < 1 else ""
        return _Wrong.CURRENT, (
            f"{one} gives {one.says(one.current_key)}. Check {low}which module is on that "
            "channel, its ratings in site.toml, and the pyranometer."
        )
    return None


def _neighbours(one: _Compared, newest: Mapping[str, _Compared]) -> list[_Compared]:
    return [o for o in newest.values() if o is not one and o.rated.tracer == one.rated.tracer]


def _light_is_confirmed(one: _Compared, newest: Mapping[str, _Compared]) -> bool | None:
    """Say whether half of the other modules agree with the pyranometer, if any can tell."""
    shares = [other.current for other in _neighbours(one, newest) if other.curve.is_curve]
    agree = [_within(share, _SOUND_CURRENT) for share in shares if share is not None]
    return 2 * sum(agree) >= len(agree) if agree else None


def _is_excused(one: _Compared, kind: _Wrong, newest: Mapping[str, _Compared]) -> bool:
    """Say whether snow, shade or the pyranometer could explain a wrong curve."""
    temperature = one.curve.temp_module
    if kind in (_Wrong.CROSSED, _Wrong.REVERSED):
        return False
    if temperature is None:
        others = (other.curve.temp_module for other in _neighbours(one, newest))
        temperature = min((value for value in others if value is not None), default=None)
    may_be_snow = temperature is None or not _FREE_OF_SNOW <= temperature <= _HOTTEST
    if kind is _Wrong.DEAD and one.curve.v_oc > _SOME_VOLTAGE:  # light reaches its cells
        return may_be_snow
    if kind is not _Wrong.CURRENT:
        is_low = kind is _Wrong.DEAD or one.shares["v_oc"] < 1
        return is_low and temperature is not None and temperature < _UNDER_SNOW
    current, confirmed = one.current or 0, _light_is_confirmed(one, newest)
    if current > 1:
        return not (confirmed and getattr(one.rated, one.current_key))
    return may_be_snow or current < _SHADED_CURRENT or confirmed is False


def _is_steady(wrong: deque[_Compared]) -> bool:
    """Say whether the share holds still, as that of moving shade or melting snow does not."""
    shares = [one.current or 0 for one in wrong]
    may_be_stuck = not wrong[-1].curve.poa_check and len({one.curve.poa for one in wrong}) == 1
    return max(shares) <= _STEADY_SHARE * min(shares) and not may_be_stuck


def _is_sound(one: _Compared, newest: Mapping[str, _Compared], *, needs_current: bool) -> bool:
    curve, voltage = one.curve, one.shares.get("v_oc", 1)
    highest = _SOUND_VOLTAGE[1] if one.rated.v_oc or needs_current else math.inf
    if not (curve.in_good_light and curve.is_curve and _SOUND_VOLTAGE[0] <= voltage <= highest):
        return False
    if not (needs_current and one.rated.in_plane and getattr(one.expected, one.current_key)):
        return True
    # A shaded pyranometer makes half a current look whole, and the other modules' look too high.
    others = [o.current for o in _neighbours(one, newest) if o.current is not None]
    is_inflated = bool(others) and min(others) > _SOUND_CURRENT[1]
    return _within(one.current or 0, _SOUND_CURRENT) and not is_inflated
