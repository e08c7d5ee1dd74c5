"""Plots one I-V curve to an image file."""

from pathlib import Path

from daq.core.arrays import Floats
from daq.core.fileio import save_plot
from daq.files.formats import nrel
from daq.iv import CurveParameters


def plot_curve(
    path: Path, title: str, voltage: Floats, current: Floats, fit: CurveParameters
) -> None:
    """Save a plot of the measured points, with the fitted Isc, Pmp and Voc marked."""
    from matplotlib.figure import Figure  # slow to import, and seldom needed

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(*nrel.generating(voltage, current), ".", markersize=4, label="Measured")
    label = f"Isc {fit.i_sc:.4g} A, Pmp {fit.p_mp:.4g} W, Voc {fit.v_oc:.4g} V"
    axes.plot([0, fit.v_mp, fit.v_oc], [fit.i_sc, fit.i_mp, 0], "o", fillstyle="none", label=label)
    axes.set(xlabel="Voltage (V)", ylabel="Current (A)")
    axes.set_title(title + "".join(f", {problem}" for problem in fit.problems), parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    save_plot(figure, path)
