"""Converts the logger's data types to floats ("BMP5 Transparent Commands", appendix A)."""

from enum import IntEnum
from functools import cache

import numpy as np
from numpy.typing import NDArray

LONG_NAN = -(2**31)
FP2_NAN, FP2_INF, FP2_MINUS_INF = 0x9FFE, 0x1FFF, 0x9FFF
FP2_LIMIT = 7999  # also means every finite value beyond it


class DataType(IntEnum):
    """Lists the codes of the data types, which are big-endian unless the name ends in LE."""

    BYTE = 1
    UINT2 = 2
    UINT4 = 3
    INT1 = 4
    INT2 = 5
    LONG = 6
    FP2 = 7
    IEEE4 = 9
    BOOL = 10
    ASCII = 11
    SEC = 12
    USEC = 13
    NSEC = 14
    BOOL8 = 17
    IEEE8 = 18
    INT2_LE = 19
    LONG_LE = 20
    UINT2_LE = 21
    UINT4_LE = 22
    NSEC_LE = 23
    IEEE4_LE = 24
    IEEE8_LE = 25
    BOOL2 = 27
    BOOL4 = 28


BOOLEANS = (DataType.BOOL, DataType.BOOL2, DataType.BOOL4)
LONGS = (DataType.LONG, DataType.LONG_LE)
NSECS = (DataType.NSEC, DataType.NSEC_LE)

WIRE: dict[int, np.dtype[np.generic]] = {
    DataType.BYTE: np.dtype("u1"),
    DataType.UINT2: np.dtype(">u2"),
    DataType.UINT4: np.dtype(">u4"),
    DataType.INT1: np.dtype("i1"),
    DataType.INT2: np.dtype(">i2"),
    DataType.LONG: np.dtype(">i4"),
    DataType.FP2: np.dtype(">u2"),
    DataType.IEEE4: np.dtype(">f4"),
    DataType.BOOL: np.dtype("i1"),
    DataType.ASCII: np.dtype("u1"),
    DataType.SEC: np.dtype(">i4"),
    DataType.USEC: np.dtype([("high", ">u2"), ("low", ">u4")]),
    DataType.NSEC: np.dtype([("seconds", ">i4"), ("nanoseconds", ">i4")]),
    DataType.BOOL8: np.dtype("u1"),
    DataType.IEEE8: np.dtype(">f8"),
    DataType.INT2_LE: np.dtype("<i2"),
    DataType.LONG_LE: np.dtype("<i4"),
    DataType.UINT2_LE: np.dtype("<u2"),
    DataType.UINT4_LE: np.dtype("<u4"),
    DataType.NSEC_LE: np.dtype([("seconds", "<i4"), ("nanoseconds", "<i4")]),
    DataType.IEEE4_LE: np.dtype("<f4"),
    DataType.IEEE8_LE: np.dtype("<f8"),
    DataType.BOOL2: np.dtype(">i2"),
    DataType.BOOL4: np.dtype(">i4"),
}


def to_floats(kind: int, raw: NDArray[np.uint8]) -> NDArray[np.float64]:
    """Decode the bytes along the last axis. Times become seconds since 1990."""
    wire = raw.view(WIRE[kind])
    if kind == DataType.FP2:
        return _fp2_values()[wire.astype(np.intp)]
    if kind in BOOLEANS:
        return wire.astype(np.bool_).astype(np.float64)
    if kind in NSECS:
        return np.asarray(wire["seconds"] + wire["nanoseconds"] / 1e9)
    if kind == DataType.USEC:
        # Campbell's manual says that a tick is 10 ms, and its software 10 us. Only one of the two
        # readings falls between February 1990 and 2058.
        ticks = wire["high"] * 2.0**32 + wire["low"]
        return np.asarray(np.where(ticks < 100 * 2**31, ticks / 100, ticks / 1e5))
    with np.errstate(invalid="ignore"):  # a NAN may be a signalling one
        values: NDArray[np.float64] = wire.astype(np.float64)
    if kind in LONGS:
        values[values == LONG_NAN] = np.nan
    return values


@cache
def _fp2_values() -> NDArray[np.float64]:
    """Return the value of each word: a sign, two bits of decimal places and 13 of magnitude."""
    words = np.arange(0x10000)
    values = np.asarray((words & 0x1FFF) / 10 ** (words >> 13 & 3))
    values[values >= FP2_LIMIT] = np.nan
    values[0x8000:] *= -1
    values[[FP2_INF, FP2_MINUS_INF]] = np.inf, -np.inf
    return values
