"""Describes a register map: where each value lies, and how its bytes become a number."""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, get_args

DataType = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
WordOrder = Literal["big", "little"]

FORMATS = dict(zip(get_args(DataType), (">h", ">H", ">i", ">I", ">f", ">d"), strict=True))
MAX_WORDS = 125  # in one request


@dataclass(frozen=True)
class Register:
    """Describes one value of a Modbus device: a stored number times `scale`, plus `offset`.

    One with `expect` or `changes_within` is a check of its device, and not a field of the table.
    Addresses and function codes are those of the Modbus Application Protocol, V1.1b3.

    Attributes
    ----------
    name : str
        The field's name.
    address : int
        The first word's address as on the wire, from 0: a manual's 40001 or 30001 is 0.
    function : {3, 4}, default 3
        3 reads holding registers, and 4 input registers.
    type : {"int16", "uint16", "int32", "uint32", "float32", "float64"}, default "float32"
        How the number is stored.
    word_order : {"big", "little"}, default "big"
        High word first (ABCD), or low word first (CDAB).
    scale : float, default 1.0
        Multiplies the number. [`unit` per count]
    offset : float, default 0.0
        Is added after scaling. [`unit`]
    unit : str
        The unit of the value, such as "W/m^2".
    device_id : int, default 1
        The device's address: from 0 to 255, or on RTU from 1 to 247.
    missing : float, optional
        The number, before scaling, that means no value.
    expect : float, optional
        Makes it a constant with this value, which detects a wrong word order. [`unit`]
    changes_within : float, optional
        Makes it a counter that must change within this time, which detects a stalled device. [s]

    Raises
    ------
    ValueError
        If an attribute is out of range.
    """

    name: str
    address: int
    function: int = 3
    type: DataType = "float32"
    word_order: WordOrder = "big"
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    device_id: int = 1
    missing: float | None = None
    expect: float | None = None
    changes_within: float | None = None

    def __post_init__(self) -> None:
        def require(valid: bool, key: str, rule: str) -> None:
            if not valid:
                value = getattr(self, key)
                raise ValueError(f"register {self.name!r}: {key} must be {rule}, not {value!r}")

        require(bool(self.name.strip()), "name", "some text")
        require(self.type in FORMATS, "type", f"one of {', '.join(FORMATS)}")
        last = 65536 - self.words
        require(self.address in range(last + 1), "address", f"from 0 to {last}")
        require(self.function in (3, 4), "function", "3 (holding) or 4 (input)")
        require(self.word_order in get_args(WordOrder), "word_order", '"big" or "little"')
        require(math.isfinite(self.scale) and self.scale != 0, "scale", "a number other than 0")
        require(math.isfinite(self.offset), "offset", "a number")
        require(self.device_id in range(256), "device_id", "from 0 to 255")
        if self.missing is not None:
            require(self._fits(self.missing), "missing", f"a number that fits {self.type}")
        if self.expect is not None:
            require(math.isfinite(self.expect), "expect", "a number")
            require(self.changes_within is None, "changes_within", "left out for a constant")
        if self.changes_within is not None:
            require(0 < self.changes_within < math.inf, "changes_within", "more than 0 s")

    @property
    def words(self) -> int:
        """Return the number of 16-bit words that the value takes."""
        return struct.calcsize(FORMATS[self.type]) // 2

    @property
    def is_check(self) -> bool:
        """Say whether this is a constant or a counter, and so not a measurement."""
        return self.expect is not None or self.changes_within is not None

    def number(self, data: bytes) -> float:
        """Decode the stored number.

        Parameters
        ----------
        data : bytes
            The register's words, in the order of the wire.

        Returns
        -------
        float
            The number before scaling.
        """
        if self.word_order == "little":
            data = swap_words(data)
        return float(struct.unpack(FORMATS[self.type], data)[0])

    def value(self, data: bytes) -> float:
        """Decode and scale the value.

        Parameters
        ----------
        data : bytes
            The register's words, in the order of the wire.

        Returns
        -------
        float
            The value, or NaN if the device has none. [`unit`]
        """
        number = self.number(data)
        if self.missing is not None and number == self._as_stored(self.missing):
            return math.nan
        return number * self.scale + self.offset

    def swapped(self) -> "Register":
        """Return a copy with the other word order."""
        return replace(self, word_order="little" if self.word_order == "big" else "big")

    def _as_stored(self, number: float) -> float:
        """Round a number to the register's type: -999.9 is not exact as a float32."""
        form = FORMATS[self.type]
        stored = struct.pack(form, number if self.type.startswith("float") else int(number))
        return float(struct.unpack(form, stored)[0])

    def _fits(self, number: float) -> bool:
        try:
            return math.isclose(self._as_stored(number), number, rel_tol=1e-7)
        except (struct.error, OverflowError, ValueError):
            return False


@dataclass(frozen=True)
class Block:
    """Holds the registers that one request reads."""

    device_id: int
    function: int
    address: int
    words: int
    registers: tuple[Register, ...]

    def split(self, data: bytes) -> dict[Register, bytes]:
        """Return each register's bytes from those of the whole block."""
        return {
            register: data[2 * (register.address - self.address) :][: 2 * register.words]
            for register in self.registers
        }

    def __str__(self) -> str:
        last = self.address + self.words - 1
        where = f"addresses {self.address} to {last}" if self.words > 1 else f"address {last}"
        return f"function {self.function} at {where}"


def plan_blocks(registers: Iterable[Register]) -> list[Block]:
    """Group adjacent registers into requests. A gap is never read, since a device may refuse it."""
    blocks: list[Block] = []
    for register in sorted(registers, key=lambda r: (r.device_id, r.function, r.address)):
        block = Block(
            register.device_id, register.function, register.address, register.words, (register,)
        )
        if blocks:
            last = blocks[-1]
            start = block.address - last.address
            words = max(last.words, start + block.words)
            same_space = (last.device_id, last.function) == (block.device_id, block.function)
            if same_space and start <= last.words and words <= MAX_WORDS:
                block = replace(blocks.pop(), words=words, registers=(*last.registers, register))
        blocks.append(block)
    return blocks


def swap_words(data: bytes) -> bytes:
    """Reverse the order of the 16-bit words."""
    return b"".join(data[start : start + 2] for start in reversed(range(0, len(data), 2)))


def cr1000_registers(device_id: int = 1, word_order: WordOrder = "big") -> tuple[Register, ...]:
    """Return the map of the array that deploy/weather.CR1 serves.

    Parameters
    ----------
    device_id : int, default 1
        The logger's Modbus address.
    word_order : {"big", "little"}, default "big"
        The order in which its program sends the words of a float.

    Returns
    -------
    tuple of Register
        A constant and a counter, then GHI, DNI and DHI [W/m2], AirT [C], RH [%], AirP [hPa],
        WindSpd [m/s], WindDir [deg], RainCounter [mm, cumulative] and BattV [V].
    """
    units = {
        "Check": "",
        "Counter": "",
        "GHI": "W/m^2",
        "DNI": "W/m^2",
        "DHI": "W/m^2",
        "AirT": "degC",
        "RH": "%",
        "AirP": "hPa",
        "WindSpd": "m/s",
        "WindDir": "deg",
        "RainCounter": "mm",
        "BattV": "V",
    }
    check, counter, *fields = (
        Register(name, 2 * index, word_order=word_order, unit=unit, device_id=device_id)
        for index, (name, unit) in enumerate(units.items())
    )
    return replace(check, expect=1000.5), replace(counter, changes_within=3.0), *fields
