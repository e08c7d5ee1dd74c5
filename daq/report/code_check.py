"""Compares the installed code with the code that an engineer accepted (A.1)."""

from dataclasses import dataclass
from datetime import datetime

from daq import __version__
from daq.core.code_digest import code_digest, file_digests
from daq.core.validation import check_name
from daq.qa.rules import Outcome
from daq.store.accepted_code import AcceptedCode, add_accepted_code, last_accepted_code
from daq.store.site import Site

_MOST_FILES = 5  # files in a summary


@dataclass(frozen=True)
class CodeCheck:
    """Holds how the installed code differs from the accepted code."""

    outcome: Outcome
    version: str
    digest: str  # SHA-512
    differences: list[str]
    accepted_version: str | None = None
    accepted_by: str | None = None
    accepted_at: datetime | None = None

    def describe(self) -> str:
        """Return the result as a sentence."""
        code = f"pvbed {self.version}, SHA-512 {self.digest[:16]}"
        if self.outcome is Outcome.NOT_EVALUATED:
            return f"{code}: not evaluated, as no code has been accepted yet."
        accepted = f"accepted by {self.accepted_by} on {self.accepted_at:%Y-%m-%d}"
        if self.outcome is Outcome.PASSED:
            return f"{code}, is the code {accepted}."
        listed, unlisted = (
            ", ".join(self.differences[:_MOST_FILES]),
            len(self.differences) - _MOST_FILES,
        )
        listed += f", and {unlisted} more" if unlisted > 0 else ""
        return f"{code}, is not the {self.accepted_version} {accepted}: {listed}."


def check_code(site: Site) -> CodeCheck:
    """Compare the installed files with those that were last accepted for the site."""
    files = file_digests()
    with site.database.read() as connection:
        accepted = last_accepted_code(connection, site.site_id)
    if accepted is None:
        return CodeCheck(Outcome.NOT_EVALUATED, __version__, code_digest(files), [])
    before = accepted.files
    differences = [
        f"{name} is {'new' if name not in before else 'changed' if name in files else 'gone'}"
        for name in sorted(files.keys() | before.keys())
        if files.get(name) != before.get(name)
    ]
    return CodeCheck(
        Outcome.FAILED if differences else Outcome.PASSED,
        __version__,
        code_digest(files),
        differences,
        accepted.version,
        accepted.entered_by,
        site.location.local(accepted.entered_at),
    )


def accept_code(site: Site, by: str) -> None:
    """Record that `by` accepts the installed code."""
    check_name("by", by)
    files = file_digests()
    code = AcceptedCode(site.clock(), by, __version__, code_digest(files), files)
    with site.database.write() as connection:
        add_accepted_code(connection, site.site_id, code)
