"""Tells a renamed site, instrument or module from a new one, and asks where it cannot."""

import shlex
from collections.abc import Collection, Iterator, Mapping

from daq.config.history import (
    INSTRUMENTS,
    NAMED,
    EntryKind,
    History,
    SettingEntry,
    Tables,
    listed,
)
from daq.core.errors import PvbedError

_ADDRESS_KEYS = ("link", "file", "table", "address")  # together, where a logger's records come from


class AmbiguousNameError(PvbedError):
    """Reports that one name has vanished as another has appeared."""

    def __init__(self, table: str, old: str, new: str) -> None:
        role = table.removesuffix("s")
        super().__init__(
            f"site.toml has the {role} {new} in place of {old}. If it is the same {role}, run "
            f"`pvbed apply --rename {shlex.quote(f'{old}={new}')}`. If it is another, run "
            f"`pvbed apply --new {shlex.quote(new)}`."
        )
        self.role, self.old, self.new = role, old, new


def rename_entries(
    history: History, wanted: Tables, renames: Mapping[str, str]
) -> list[SettingEntry]:
    """Return an entry for each instrument or module that the user has renamed."""
    entries: list[SettingEntry] = []
    for old, new in renames.items():
        known = history.plus(entries)
        names_site = (
            old == known.latest.get("site", {}).get("name") and new == wanted["site"]["name"]
        )
        tables = [t for t in NAMED if old in known.latest[t] and new in wanted[t]]
        is_done = any(
            old in known.former_names(table, new) for table in NAMED if new in known.latest[table]
        )
        if names_site or is_done or (not tables and _site_was_named(known, old, new)):
            continue
        if not tables:
            raise PvbedError(
                f"--rename {old}={new}: {old} must be a recorded name, and {new} a name of the "
                "same kind in site.toml. Edit site.toml first."
            )
        table = tables[0]
        if new in known.latest[table]:
            raise PvbedError(
                f"--rename {old}={new}: the site has had another of its {table} named {new}, and "
                "the two would be confused. Choose a name that has not been used."
            )
        text = f"{table}.{old}: renamed to {new}"
        entries.append(SettingEntry(EntryKind.RENAME, (table, old), new, description=text))
    return entries


def check_identities(
    history: History, wanted: Tables, renames: Mapping[str, str], new_names: Collection[str]
) -> None:
    """Raise PvbedError if the edit could split one thing's data between two names."""
    recorded = history.latest
    was, now = recorded["site"], wanted["site"]
    moved = any(was[key] != now[key] for key in ("latitude", "longitude"))
    if moved and was["name"] != now["name"] and renames.get(was["name"]) != now["name"]:
        pair = shlex.quote(f"{was['name']}={now['name']}")
        raise PvbedError(
            f"site.toml has both a new name and a new position for the site {was['name']}. If it "
            f"is the same site, run `pvbed apply --rename {pair}`. Another site needs a folder of "
            "its own, from `pvbed init`."
        )
    for table in NAMED:
        for new in (name for name in wanted[table] if name not in recorded[table]):
            for old in _candidates(table, recorded, wanted, new) if new not in new_names else ():
                raise AmbiguousNameError(table, old, new)
            for current in recorded[table] if table in INSTRUMENTS else ():
                if new in history.former_names(table, current):
                    raise PvbedError(
                        f"site.toml: {table}.{new} is a former name of {current}, and old results "
                        "would be confused. Choose a name that has not been used."
                    )


def _site_was_named(history: History, old: str, new: str) -> bool:
    """Say whether this renaming of the site is recorded already."""
    names = [e.value["name"] for e in history.entries if e.key == ("site",)]
    names += [e.value for e in history.entries if e.key == ("site", "name")]
    return old in names[:-1] and names[-1] == new


def _candidates(table: str, recorded: Tables, wanted: Tables, new: str) -> Iterator[str]:
    """Yield the recorded names that a new one may stand for."""
    keys = wanted[table][new]
    for old, old_keys in recorded[table].items():
        if old in wanted[table]:
            continue
        has_vanished = old in listed(recorded, table)
        if table == "modules":
            is_same = _may_be_same_module(keys, old_keys, has_vanished)
        else:
            same_address = all(keys.get(key) == old_keys.get(key) for key in _ADDRESS_KEYS)
            is_same = has_vanished or (table == "loggers" and same_address)
        if is_same:
            yield old


def _may_be_same_module(keys: Tables, old_keys: Tables, has_vanished: bool) -> bool:
    """Say so unless a serial number, the channel or a new `since` tells the two apart."""
    serial, old_serial = keys.get("serial_number"), old_keys.get("serial_number")
    if serial and old_serial:
        return bool(serial == old_serial)
    in_its_place = all(keys.get(key) == old_keys.get(key) for key in ("tracer", "channel"))
    return has_vanished and in_its_place and keys.get("since") in (None, old_keys.get("since"))
