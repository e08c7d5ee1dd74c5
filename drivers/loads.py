"""Describes a channel's load, for the drivers and simulators that can set one."""

import math
from dataclasses import dataclass

from drivers.contracts import LoadMode


@dataclass(frozen=True)
class Load:
    """Holds a mode and, for a fixed voltage only, the volts. A bad pair raises ValueError."""

    mode: LoadMode = LoadMode.TRACKING
    voltage: float | None = None

    def __post_init__(self) -> None:
        if self.mode not in tuple(LoadMode):
            raise ValueError(f"the load must be one of {', '.join(LoadMode)}, not {self.mode!r}")
        if self.mode != LoadMode.FIXED_VOLTAGE:
            if self.voltage is not None:
                raise ValueError(f"the load {self.mode} takes no voltage")
        elif self.voltage is None or not 0 <= self.voltage < math.inf:
            raise ValueError(f"a fixed voltage must be 0 V or more, not {self.voltage}")

    def __str__(self) -> str:
        return str(self.mode) if self.voltage is None else f"{self.voltage:g} V"

    @property
    def is_tracking(self) -> bool:
        """Say whether this load follows the maximum power point."""
        return self.mode == LoadMode.TRACKING
