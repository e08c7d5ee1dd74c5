"""Makes raw points ready to fit: sorted, signed, cleaned and scaled."""

from dataclasses import dataclass

import numpy as np

from daq.iv.arrays import Flags, Floats, Ints, first, padded_index, pick

MIN_POINTS = 10
_LARGEST = 1e9  # V or A; beyond it lie markers such as SCPI's 9.9e37
_SMALLEST = 1e-12  # V or A
_NOISIEST = 0.1  # of Isc


@dataclass(frozen=True, slots=True)
class Sweeps:
    """Holds padded tables in order of voltage, in units of a rough Voc and a rough Isc."""

    v: Floats
    i: Floats
    smooth: Floats  # the running median of i
    count: Ints
    volts: Floats  # V, the unit of v
    amps: Floats  # A, the unit of i
    noise: Floats  # the standard deviation of one reading of i
    peak: Ints  # the column of the greatest power
    beyond_peak: Flags  # the columns after it


def prepare(v: Floats, i: Floats, length: Ints) -> tuple[Sweeps, dict[str, Flags]]:
    """Clean curves of `length` points, laid end to end, and say which problems each one has."""
    v, i, count, valid = _arrange(v, i, length)
    smooth = _running_median(i, count)
    start = first(v >= 0, count)
    amps = pick(smooth, start + 1)
    noise = _noise(v, i, smooth, amps, count)

    spike = _spikes(i, smooth, amps, noise)
    damaged = np.zeros(len(count), dtype=bool)
    if spike.any():
        keep = np.arange(v.shape[1]) < count[:, None]
        spike &= keep
        many = (spike & (v >= 0) & (smooth > 0)).sum(axis=1) > np.maximum(2, 0.02 * count)
        # If the current comes back after reaching zero, either reading may be the false one.
        revives = spike & (np.abs(smooth) < 0.01 * amps[:, None]) & (i > smooth)
        damaged = many | revives.any(axis=1)
        keep &= ~spike
        keep[:, 0] |= ~keep.any(axis=1)
        count = keep.sum(axis=1)
        index = padded_index(count, v.shape[1])
        v, i, smooth = v[keep][index], i[keep][index], smooth[keep][index]

    peak = (v * smooth).argmax(axis=1)
    beyond_peak = np.arange(v.shape[1]) > peak[:, None]
    volts = _rough_v_oc(v, smooth, beyond_peak, count, amps)
    too_few = count < MIN_POINTS
    # An open channel can read a steady offset, but only a curve falls away from its Isc.
    falls = smooth[:, -1] < 0.95 * amps - 5 * noise
    is_curve = (np.minimum(amps, volts) > _SMALLEST) & (noise < _NOISIEST * amps) & falls
    is_curve &= pick(v, start) < 0.9 * volts
    problems = {
        "too_few_points": too_few,
        "no_curve": ~is_curve & ~too_few,
        "invalid_points": 2 * valid < length,
        "spikes": damaged,
    }
    volts, amps = np.where(is_curve, volts, 1.0), np.where(is_curve, amps, 1.0)
    v, i, smooth = v / volts[:, None], i / amps[:, None], smooth / amps[:, None]
    return Sweeps(v, i, smooth, count, volts, amps, noise / amps, peak, beyond_peak), problems


def _arrange(v: Floats, i: Floats, length: Ints) -> tuple[Floats, Floats, Ints, Ints]:
    """Return tables of the distinct, valid points, and the counts of distinct and valid ones."""
    width = max(int(length.max()), MIN_POINTS)
    # Complex numbers sort by voltage, then by falling current, so the given order never matters.
    pairs = np.empty(len(v), dtype=np.complex128)
    pairs.real, pairs.imag = v, -i
    pairs[~((np.abs(v) < _LARGEST) & (np.abs(i) < _LARGEST))] = np.inf
    points = np.full((len(length), width), np.inf, dtype=np.complex128)
    points[np.arange(width) < length[:, None]] = pairs
    points.sort(axis=1, kind="stable")
    keep = points.real < np.inf
    valid = keep.sum(axis=1)

    # Whatever else a sweep covers, the module generates just above 0 V.
    lowest = first(points.real >= 0, 0)[:, None] + np.arange(5)
    rows = np.arange(len(points))[:, None]
    signs = np.sign(points.imag[rows, np.minimum(lowest, valid[:, None] - 1)])
    negative = signs.sum(axis=1) > 0
    if negative.any():
        points[negative] = np.sort(points[negative].conj(), axis=1, kind="stable")

    keep[:, 1:] &= points[:, 1:] != points[:, :-1]
    points[valid == 0, 0] = 0  # every row needs a point to be padded with
    keep[:, 0] = True
    count = keep.sum(axis=1)
    kept, index = points[keep], padded_index(count, width)
    return kept.real[index], -kept.imag[index], count, valid


def _running_median(i: Floats, count: Ints) -> Floats:
    """Return the median of five neighbours, which leaves a falling curve exactly as it is."""
    wide = np.concatenate([i[:, :1], i[:, :1], i, i[:, -1:], i[:, -1:]], axis=1)
    low, high = np.minimum(wide[:, :-1], wide[:, 1:]), np.maximum(wide[:, :-1], wide[:, 1:])
    # The middle two of the four outer neighbours bracket the median.
    a, b = np.maximum(low[:, :-3], low[:, 3:]), np.minimum(high[:, :-3], high[:, 3:])
    median: Floats = np.minimum(np.maximum(i, np.minimum(a, b)), np.maximum(a, b))
    # The ends have neighbours on one side only: hold them to a falling curve.
    median[:, :2] = np.maximum(median[:, :2], median[:, 2:3])
    at_end = np.arange(i.shape[1]) >= count[:, None] - 2
    np.minimum(median, pick(median, count - 3)[:, None], out=median, where=at_end)
    return median


def _noise(v: Floats, i: Floats, smooth: Floats, amps: Floats, count: Ints) -> Floats:
    """Estimate the current's noise [A] from how far points lie off their neighbours' chords."""
    weight = (v[:, 1:-1] - v[:, :-2]) / np.maximum(v[:, 2:] - v[:, :-2], _SMALLEST)
    off_chord = i[:, 1:-1] - i[:, :-2] - weight * (i[:, 2:] - i[:, :-2])
    variance = off_chord**2 / (2 + 2 * weight * (weight - 1))
    start = first(v >= 0, count)
    v_peak = pick(v, (v * smooth).argmax(axis=1))
    knee = np.maximum(first(v > 0.9 * v_peak[:, None], count), start + 6)
    foot = np.maximum(first(smooth < 0.05 * amps[:, None], count), knee)
    # The flat part shows the noise best, unless its points are so few that its bend shows more.
    flat = _median(variance, start, np.minimum(knee, count - 2))
    whole = _median(variance, start, np.minimum(foot, count - 2))
    return np.sqrt(np.minimum(flat, 2 * whole)) / 0.6745  # a normal's median deviation


def _median(table: Floats, start: Ints, stop: Ints) -> Floats:
    column = np.arange(table.shape[1])
    ordered = np.where((column >= start[:, None]) & (column < stop[:, None]), table, np.inf)
    ordered.sort(axis=1)
    return pick(ordered, (stop - start) // 2)


def _spikes(i: Floats, smooth: Floats, amps: Floats, noise: Floats) -> Flags:
    """Find the points that break the fall of the curve, alone or in pairs."""
    jump = np.abs(i - smooth)
    # The curve steepens as it falls, and there noise in the voltage shuffles the points.
    allowed = (0.01 * amps + 6 * noise)[:, None] + 0.1 * np.abs(amps[:, None] - smooth)
    spike: Flags = jump > allowed
    # On a slope, a spike also moves its neighbours' medians, but by less.
    spike[:, 1:] &= jump[:, 1:] > 0.5 * jump[:, :-1]
    spike[:, :-1] &= jump[:, :-1] > 0.5 * jump[:, 1:]
    return spike


def _rough_v_oc(v: Floats, i: Floats, beyond_peak: Flags, count: Ints, amps: Floats) -> Floats:
    """Return where the current crosses zero [V], or the last voltage if it never does."""
    after = first(beyond_peak & (i <= 0.001 * amps[:, None]), count - 1)
    v0, v1, i0, i1 = pick(v, after - 1), pick(v, after), pick(i, after - 1), pick(i, after)
    return np.where((i1 < 0) & (i0 > 0), v0 + (v1 - v0) * i0 / (i0 - i1), v1)
