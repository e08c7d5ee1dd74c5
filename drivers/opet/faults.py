"""Explains a board's status bits, each as a cause and a remedy."""

from dataclasses import replace

from drivers.opet.codec import BoardStatus, Sample, SweepStatus

CauseAndRemedy = tuple[str, str]

_BIAS = "Check the bias supply, which must carry the module's short-circuit current"
_RAIL = "Check the module's polarity, that it stays within 100 V and 15 A, and that autorange is on"
_BYPASS = "Put the current in autorange, or fix a range that holds the short-circuit current"


def board_fault(sample: Sample) -> CauseAndRemedy | None:
    """Return the most serious reason why a sample is not a valid one of a loaded module, if any."""
    status = sample.status
    if status & BoardStatus.CALIBRATING:
        return "it is in calibration mode", "Finish the calibration, or restart the board"
    for bit, part, celsius, recovery in (
        (BoardStatus.BOARD_TEMPERATURE, "board", sample.temp_board, 40),
        (BoardStatus.MOSFET_TEMPERATURE, "MOSFET", sample.temp_mosfet, 50),
    ):
        if status & bit:
            trip, remedy = ("cold", "Heat the enclosure") if celsius < 20 else ("heat", "Cool it")
            return (
                f"a {trip} trip has released the load, and the {part} is at {celsius:.1f} C",
                f"{remedy}: as shipped, the load returns between 5 and {recovery} C",
            )
    if status & BoardStatus.BIAS:
        return f"a bias fault has released the load, and the bias is {sample.bias:.2f} V", _BIAS
    if status & BoardStatus.BYPASS:
        return "the over-current bypass is engaged, so the current reads low", _BYPASS
    if status & BoardStatus.VOLTAGE_RAIL:
        return "the voltage is beyond its range", _RAIL
    if status & BoardStatus.CURRENT_RAIL:
        return "the current is beyond its range", _RAIL
    return None


def is_only_at_rail(sample: Sample) -> bool:
    """Say whether a reading beyond its range is a sample's only fault, as before a range change."""
    rails = int(BoardStatus.VOLTAGE_RAIL | BoardStatus.CURRENT_RAIL)
    without = replace(sample, status=sample.status & ~rails)
    return bool(sample.status & rails) and board_fault(without) is None


def sweep_fault(status: int) -> CauseAndRemedy | None:
    """Return the most serious fault in a sweep's status, if any."""
    if status & SweepStatus.CUT_SHORT:
        return "a temperature trip cut the sweep short", "Check the enclosure's heating and cooling"
    if status & SweepStatus.BIAS:
        return "the bias supply failed during the sweep", _BIAS
    if status & SweepStatus.BYPASS:
        return "the over-current bypass engaged during the sweep", _BYPASS
    if status & SweepStatus.VOLTAGE_RAIL:
        return "the voltage went beyond its range during the sweep", _RAIL
    if status & SweepStatus.CURRENT_RAIL:
        return "the current went beyond its range during the sweep", _RAIL
    if status:
        return f"the sweep has the unknown status {status}", "See the firmware's manual"
    return None
