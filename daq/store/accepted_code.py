"""Stores which code an engineer accepted for a site, and when."""

from dataclasses import asdict, dataclass, fields

import sqlalchemy as sa

from daq.store.rows import add_new
from daq.store.schema import accepted_code


@dataclass(frozen=True)
class AcceptedCode:
    """Holds one acceptance of the installed code."""

    entered_at: float
    entered_by: str
    version: str
    digest: str  # SHA-512 of all the files
    files: dict[str, str]  # each one's SHA-512, by path


def add_accepted_code(connection: sa.Connection, site_id: int, code: AcceptedCode) -> None:
    """Store an acceptance."""
    add_new(connection, accepted_code, [{"site_id": site_id, **asdict(code)}])


def last_accepted_code(connection: sa.Connection, site_id: int) -> AcceptedCode | None:
    """Return the site's latest acceptance, or None if it has had none."""
    columns = (accepted_code.c[field.name] for field in fields(AcceptedCode))
    query = sa.select(*columns).filter_by(site_id=site_id).order_by(accepted_code.c.id.desc())
    row = connection.execute(query.limit(1)).first()
    return None if row is None else AcceptedCode(*row)
