"""What the user says of a file: how it is written, and which column holds what."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from daq.files.tables import TableError, TableFile, TableOptions

MAX_POINTS = 20_000  # of one curve


@dataclass(frozen=True)
class ReadOptions:
    options: TableOptions = field(default_factory=TableOptions)
    columns: Mapping[str, str] = field(default_factory=dict)  # the file's name for each quantity
    units: Mapping[str, str] = field(default_factory=dict)  # overrule the header's
    utc_offset: float | None = None  # h, for times that state none

    def check_names(self, table: TableFile, known: Collection[str], holder: str) -> None:
        for name in (*self.columns, *self.units):
            if name not in known:
                raise TableError(
                    f"{table.path} is read as {holder}, which has no {name!r}. "
                    f"Choose from {', '.join(known)}."
                )
