"""`pvbed model energy`."""

from functools import partial
from typing import TYPE_CHECKING

from daq.cli.file_options import with_file_options
from daq.cli.model.options import Facts, File, Location, Scope, Stamped, Stamps
from daq.cli.model.output import print_frame, print_gaps, print_warnings, shown
from daq.cli.options import (
    HERE,
    First,
    Json,
    Last,
    Modules,
    OtherDatabase,
    Plot,
    SiteFolder,
)
from daq.cli.output import print_table
from daq.core.fileio import save_plot

if TYPE_CHECKING:
    from daq.files.formats.options import ReadOptions
    from models import FieldEnergy

_NEEDED = ("p_mp", "poa_global")
_OPTIONAL = ("temp_module", "temp_air", "u_p_mp", "u_poa_global")


@with_file_options()
def energy(
    read_options: "ReadOptions",
    folder: SiteFolder = HERE,
    module: Modules = None,
    location: Location = None,
    database: OtherDatabase = None,
    first: First = None,
    last: Last = None,
    plot: Plot = None,
    facts: Facts = None,
    file: File = None,
    stamps: Stamped = Stamps.END,
    json: Json = False,
) -> None:
    """Energy, efficiency and performance ratio from maximum-power tracking data."""
    scope = Scope(folder, database, location, first, last)
    import models
    from daq.cli.model.per_module import Analysis, analyse
    from daq.cli.model.selection import facts_of

    # Only one module's weeks are shown, with the air temperature, which is slow to read.
    reader = partial(models.read_power, weather=len(module or ()) == 1)
    analysis = Analysis(models.field_energy, reader, _NEEDED, _OPTIONAL, stamps)
    found = analyse(
        analysis, scope, module, facts_of(facts), file, read_options, plotted=bool(plot)
    )
    only, *others = found.by_module.values()
    if plot:
        from models.plots import plot_energy

        save_plot(plot_energy(only), plot)
    if json:
        found.print_json()
        return
    if not others:
        print_frame(
            only.weeks,
            {"week": "Week of", "days:.1f": "Days", "energy:,.0f": "Wh", "uncertainty:,.1f": "+-"}
            | {"insolation:.2f": "kWh/m2", "temp_module:.1f": "Module (C)"}
            | {"efficiency:.2f": "Efficiency (%)", "performance_ratio:.1f": "PR (%)"},
        )
        print_gaps(only.gaps)
    _print_totals(found.by_module)
    for name, result in found.by_module.items():
        print_warnings(result.warnings, name if others else None)
    found.print_refusals()


def _print_totals(results: "dict[str, FieldEnergy]") -> None:
    def both(value: float, error: float, form: str) -> str:
        return "-" if shown(value, form) == "-" else f"{value:{form}} +- {error:{form}}"

    print_table(
        ["Totals (k = 2)", ">Wh", ">kWh/m2", ">Efficiency (%)", ">PR (%)", ">Data (%)"],
        [
            (
                name,
                both(r.energy, r.uncertainty, ",.0f"),
                both(r.insolation, r.insolation_uncertainty, ",.1f"),
                both(r.efficiency, r.efficiency_uncertainty, ".2f"),
                both(r.performance_ratio, r.performance_ratio_uncertainty, ".1f"),
                shown(r.coverage, ".1f"),
            )
            for name, r in results.items()
        ],
    )
    fits = [
        (
            name,
            f.e0,
            f"{f.e0_error:.2g}",
            f.e1,
            f"{f.e1_error:.2g}",
            shown(f.r_squared, ".2f"),
            f.weeks,
        )
        for name, result in results.items()
        if (f := result.fit)
    ]
    if fits:
        print_table(
            ["Wh = (e0 + e1 Tm) kWh/m2", ">e0", ">Error", ">e1", ">Error", ">r2", ">Weeks"], fits
        )
