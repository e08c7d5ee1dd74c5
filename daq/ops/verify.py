"""Verifies a site's code and data, and accepts the installed code."""

from dataclasses import dataclass
from pathlib import Path

from daq.ops.site import open_site
from daq.report.code_check import CodeCheck, accept_code, check_code
from daq.store.database import DATABASE_FILE, open_read_only
from daq.store.verify import Track, Verification, verify_database


@dataclass(frozen=True)
class VerifyReport:
    """Holds the result of each check, or None for a check that was not made."""

    code: CodeCheck | None
    data: Verification | None

    @property
    def failed(self) -> bool:
        """Say whether the code differs from the accepted code, or the data have problems."""
        code_failed = self.code is not None and self.code.outcome == "failed"
        return code_failed or bool(self.data and self.data.problems)


def verify_site(
    folder: Path,
    *,
    database: Path | str | None = None,
    accepted_by: str | None = None,
    track: Track = iter,
) -> VerifyReport:
    """Check the code and the data of the site in `folder`, or only the data of another `database`.

    With `accepted_by`, first accept the installed code in that name, and do not check the data.
    """
    code = data = None
    if database is None:
        with open_site(folder) as site:
            if accepted_by is not None:
                accept_code(site, accepted_by)
            code = check_code(site)
    if accepted_by is None:  # the check reads every row, which takes minutes after some years
        with open_read_only(database or folder / DATABASE_FILE) as opened:
            data = verify_database(opened, track)
    return VerifyReport(code, data)
