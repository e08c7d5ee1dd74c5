"""Describes modules by their ratings, and lists the eleven that NREL deployed at Cocoa."""

import math
from dataclasses import dataclass, replace
from typing import Any

from simulators.bed.technologies import technology_named

_USUAL_V_OC = 40.0  # V
_USUAL_I_SC = 5.0  # A


@dataclass(frozen=True)
class ModuleRatings:
    """Holds a module's ratings at STC. For None, a figure typical of the technology is used."""

    name: str
    technology: str | None = None  # free text, such as "CdTe" or "Multi-crystalline silicon"
    cells: int | None = None  # in series
    area: float | None = None  # m2
    i_sc: float | None = None  # A
    v_oc: float | None = None  # V
    i_mp: float | None = None  # A
    v_mp: float | None = None  # V
    alpha_sc: float | None = None  # %/C
    beta_oc: float | None = None  # %/C
    gamma_mp: float | None = None  # %/C
    noct: float | None = None  # C

    def __post_init__(self) -> None:
        for name in ("cells", "area", "i_sc", "v_oc", "i_mp", "v_mp", "noct"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"module {self.name}: {name} must be above 0, not {value}")
        for name in ("alpha_sc", "beta_oc", "gamma_mp"):
            value = getattr(self, name)
            if value is not None and not abs(value) <= 1:
                raise ValueError(f"module {self.name}: {name} must be within 1 %/C, not {value}")
        i_sc, v_oc, i_mp, v_mp = self.key_points()
        if i_mp >= i_sc or v_mp >= v_oc:
            raise ValueError(
                f"module {self.name}: its maximum power point ({i_mp:.4g} A, {v_mp:.4g} V) must "
                f"lie below i_sc and v_oc ({i_sc:.4g} A, {v_oc:.4g} V)"
            )

    @classmethod
    def from_power(cls, name: str, p_mp: float, **known: Any) -> "ModuleRatings":
        """Return a module of `p_mp` watts, unless i_mp and v_mp are both known and set it."""
        if not 0 < p_mp < math.inf:
            raise ValueError(f"module {name}: p_mp must be above 0, not {p_mp}")
        sheet = cls(name, **known)
        _, _, i_mp, v_mp = sheet.key_points()
        if sheet.i_mp is None and sheet.v_mp is None and sheet.i_sc and sheet.v_oc:
            # Most of what a fill factor lacks is lost in voltage.
            i_mp = sheet.i_sc * (p_mp / (sheet.i_sc * sheet.v_oc)) ** 0.35
            v_mp = p_mp / i_mp
        elif sheet.v_mp is None and (sheet.i_mp or sheet.i_sc):
            v_mp = p_mp / i_mp
        elif sheet.i_mp is None:
            i_mp = p_mp / v_mp
        return replace(sheet, i_mp=i_mp, v_mp=v_mp)

    def key_points(self) -> tuple[float, float, float, float]:
        """Return Isc, Voc, Imp and Vmp as simulated: those stated, and the rest in proportion."""
        usual = technology_named(self.technology)
        by_cells = self.cells * usual.cell_voltage if self.cells else _USUAL_V_OC
        i_sc = self.i_sc or (self.i_mp / usual.current_ratio if self.i_mp else _USUAL_I_SC)
        v_oc = self.v_oc or (self.v_mp / usual.voltage_ratio if self.v_mp else by_cells)
        i_mp = self.i_mp or i_sc * usual.current_ratio
        v_mp = self.v_mp or v_oc * usual.voltage_ratio
        return i_sc, v_oc, i_mp, v_mp

    @property
    def p_mp(self) -> float:
        """Return the maximum power at STC, in W."""
        _, _, i_mp, v_mp = self.key_points()
        return i_mp * v_mp


# In the order of NREL/TP-5200-61610, Table 3-1. Measured by NREL, Sandia and CFV Solar; NOCT
# follows from Sandia's thermal coefficients. The twins mSi0166 and mSi0188 share the mean of their
# Isc (2.741 and 2.750 A) and of its coefficient, so that their ratio shows soiling alone. Of
# aSiMicro03036 only Isc and Pmp are published (Table 5-1); the rest is typical of its kind.
# fmt: off
COCOA_MODULES: tuple[ModuleRatings, ...] = (
    ModuleRatings("xSi12922", "Single-crystalline silicon",
              36, 0.647, 5.116, 22.05, 4.660, 17.63, 0.046, -0.339, -0.423, 41.8),
    ModuleRatings("mSi460A8", "Multi-crystalline silicon",
              36, 0.647, 5.064, 21.67, 4.693, 17.32, 0.066, -0.330, -0.423, 39.4),
    ModuleRatings("mSi0166", "Multi-crystalline silicon",
              36, 0.343, 2.745, 22.07, 2.532, 18.26, 0.046, -0.331, -0.411, 41.3),
    ModuleRatings("mSi0188", "Multi-crystalline silicon",
              36, 0.343, 2.745, 22.07, 2.530, 18.15, 0.046, -0.330, -0.414, 41.3),
    ModuleRatings("CdTe75638", "Cadmium telluride",
              116, 0.72, 1.197, 87.79, 1.010, 63.67, 0.037, -0.239, -0.214, 45.4),
    ModuleRatings("CIGS39017", "Copper indium gallium selenide",
              72, 1.75, 6.294, 41.37, 4.916, 28.59, -0.029, -0.317, -0.540, 46.3),
    ModuleRatings("CIGS8-001", "Copper indium gallium selenide",
              66, 0.729, 2.530, 42.23, 2.153, 32.54, 0.009, -0.302, -0.377, 47.0),
    ModuleRatings("HIT05667", "Amorphous silicon/crystalline silicon (HIT)",
              72, 1.26, 5.532, 50.21, 5.177, 41.43, 0.035, -0.267, -0.347, 44.0),
    ModuleRatings("aSiMicro03036", "Amorphous silicon/microcrystalline silicon",
              159, 1.42, 0.823, 210.0, 0.697, 161.0, 0.070, -0.330, -0.280, 44.0),
    ModuleRatings("aSiTandem72-46", "Amorphous silicon tandem junction",
              38, 0.79, 1.067, 59.86, 0.863, 44.48, 0.075, -0.346, -0.246, 43.3),
    ModuleRatings("aSiTriple28324", "Amorphous silicon triple junction",
              11, 1.01, 4.584, 23.02, 3.667, 16.37, 0.095, -0.427, -0.287, 45.3),
)
# fmt: on
