"""Detects that a device's numbers, though they arrived intact, are not measurements."""

import math
from collections.abc import Mapping

from drivers.modbus.registers import Register

_ORDERS = {"big": "high word first", "little": "low word first"}


class DeviceError(Exception):
    """One device gave no valid reading. The message is a cause and a remedy."""


def check_word_order(answers: Mapping[Register, bytes]) -> None:
    """Raise DeviceError if the word order is wrong, or a constant does not have its value.

    Without a constant of several words, the sign is a float that is plausible only when swapped.
    """
    constants = [register for register in answers if register.expect is not None]
    for register in constants:
        data = answers[register]
        if _is_expected(register, data):
            continue
        symptom = f"{register.name} reads {register.value(data):g}, not {register.expect:g}"
        if _is_expected(register.swapped(), data):
            raise _wrong_order(register, symptom)
        raise DeviceError(
            f"{symptom}. Check the map's addresses and types, and the device's program"
        )
    if any(register.words > 1 for register in constants):
        return
    for register, data in answers.items():
        if register.type.startswith("float") and not math.isnan(register.value(data)):
            number, swapped = register.number(data), register.swapped().number(data)
            if number and not 1e-12 < abs(number) < 1e12 and 1e-3 < abs(swapped) < 1e6:
                symptom = (
                    f"{register.name} reads {number:g}, but {swapped:g} with its words swapped"
                )
                raise _wrong_order(register, symptom)


class Counters:
    """Remembers when each counter was last seen to change."""

    def __init__(self) -> None:
        self._seen: dict[Register, tuple[bytes, float]] = {}

    def check(self, answers: Mapping[Register, bytes], now: float) -> None:
        """Raise DeviceError if a counter has not changed for longer than it may."""
        stalled = []
        for register, data in answers.items():
            if register.changes_within is None:
                continue
            last, since = self._seen.get(register, (None, now))
            since = min(since, now) if data == last else now  # the clock may step back
            self._seen[register] = data, since
            if now - since > register.changes_within:
                value = register.value(data)
                stalled.append(f"{register.name} has stayed at {value:g} for {now - since:.0f} s")
        if stalled:
            raise DeviceError(
                f"stalled counter: {stalled[0]}, so the values are stale. "
                "Check that the device's program is running"
            )


def _is_expected(register: Register, data: bytes) -> bool:
    assert register.expect is not None
    exact_to = 1e-7 if register.type == "float32" else 1e-12
    return math.isclose(register.value(data), register.expect, rel_tol=exact_to)


def _wrong_order(register: Register, symptom: str) -> DeviceError:
    right = register.swapped().word_order
    return DeviceError(
        f"wrong word order: {symptom}. The device sends the {_ORDERS[right]}: "
        f'set word_order = "{right}"'
    )
