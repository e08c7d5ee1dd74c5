"""Random damage to a site: each is harmless or detected, and a repair saves what is left."""

import random
import re
import shutil
from collections import Counter

import pytest

from daq.acquire.messages import CurvesMessage, TimedCurve, encode
from daq.store.database import PAGE_SIZE
from daq.store.spool import SPOOL_FILE, open_spool
from tests.commands import command
from tests.daq.damage.sample_site import backups_in, stored, zero
from tests.sites import NOON, sweep_of

SPOOLED = 6
RAW = {"sweeps": "sweeps", "logger_records": "logger records", "power_means": "power means"}
ENTRIES = ("calibrations", "exclusions", "settings_history", "channels", "logger_runs", "modules")


@pytest.fixture(scope="module")
def sites(sample, tmp_path_factory):
    """A site with readings in its spool, what it has stored, and what it has with those."""
    folder = shutil.copytree(sample, tmp_path_factory.mktemp("campaign") / "site")
    with open_spool(folder, 100_000) as spool:
        for time in (NOON + 2 * 86400 + 7 * n for n in range(1, SPOOLED + 1)):
            curves = (TimedCurve(1, time, time, sweep_of(700 + time % 100)),)
            spool.append(encode(CurvesMessage("mt5", 3600, curves)), is_reading=True)
    drained = shutil.copytree(folder, folder.with_name("drained"))
    assert not command(drained, "repair", "--json")["replaces_database"]
    return folder, stored(folder), stored(drained)


def strike(folder, chance):
    """Damage one file, and return which and how. Empty bytes are seldom chosen."""
    newer = backups_in(folder)[-1]
    if chance.random() < 0.5:  # so that only the database has the last two days
        shutil.rmtree(newer)
    targets = {"database": folder / "pvbed.db", "spool": folder / SPOOL_FILE}
    targets["backup"] = chance.choice(backups_in(folder)) / "pvbed.db"
    target = chance.choices(list(targets), [4, 1, 1])[0]
    kind = chance.choices(["bit flip", "zeroed page", "truncation"], [3, 2, 1])[0]
    path = targets[target]
    data = bytearray(path.read_bytes())
    at = next(
        at
        for at in iter(lambda: chance.randrange(len(data)), -1)
        if data[at] or chance.random() < 0.01
    )
    if kind == "bit flip":
        data[at] ^= 1 << chance.randrange(8)
        path.write_bytes(data)
    elif kind == "zeroed page":
        size = 4096 if target == "spool" else PAGE_SIZE
        pages = range(0, len(data), size)
        zero(path, at // size * size if target == "spool" else chance.choice(pages), size)
    else:
        path.write_bytes(data[:at])
    return target, kind, newer.exists()


def run_one(sites, folder, seed):
    original, before, after = sites
    shutil.copytree(original, folder)
    target, kind, has_all_in_backup = strike(folder, random.Random(seed))
    verdict = command(folder, "verify", "--json", status=None)
    is_detected = bool(
        verdict["data"]["damage"] or verdict["data"]["findings"] or verdict["damaged_backups"]
    )
    assert is_detected or stored(folder) == before

    plan = command(folder, "repair", "--json")["plan"]
    data = command(folder, "verify", "--json", status=None)["data"]
    assert data["damage"] == data["findings"] == []
    now, reports = stored(folder), " ".join(plan["lost"] + plan["doubtful"])
    if not is_detected or target == "backup" or (target == "database" and has_all_in_backup):
        # Of a file that has lost its counts, nobody knows that the backup had everything.
        assert now == after and not plan["doubtful"]
        assert all(kind == "truncation" and line.startswith("whatever") for line in plan["lost"])
    elif target == "spool":
        assert all(set(before[name]) <= set(now[name]) <= set(after[name]) for name in RAW)
        lost = len(after["sweeps"]) - len(now["sweeps"])
        assert plan["lost"] == [f"damaged messages of the spool: {lost}"]
        assert lost == 1 or kind != "bit flip"
    else:
        check_partial_loss(folder, plan, now, after, kind)
    outcome = "reported loss" if reports else "repaired whole"
    return target, kind, outcome if is_detected else "harmless"


def check_partial_loss(folder, plan, now, after, kind):
    """Only the damaged file had the last two days, and the entries."""
    backup = stored(backups_in(folder)[0])
    reports = " ".join(plan["lost"] + plan["doubtful"])
    for name in (*RAW, "sweep_points", *ENTRIES):
        assert set(backup[name]) <= set(now[name]), name
    for name in ENTRIES:
        assert set(after[name]) <= set(now[name]) or name in reports or plan["unusable"], name
    for name, words in RAW.items():
        missing = len(after[name]) - len(now[name])
        said = sum(int(n) for n in re.findall(rf"(\d+) of \d+ {words}", " ".join(plan["lost"])))
        # A cut may take the digests too, which have the counts.
        assert missing == said or (kind == "truncation" and reports), name
        assert set(now[name]) <= set(after[name]) or f"the {words} from" in reports, name
    assert set(now["sweep_points"]) <= set(after["sweep_points"]) or "the sweeps from" in reports
    if kind != "truncation":  # one page holds at most this many
        assert len(after["sweeps"]) - len(now["sweeps"]) <= 120
        assert len(after["logger_records"]) - len(now["logger_records"]) <= 120
    assert now == after or reports


@pytest.mark.parametrize("seed", range(1000, 1004))
def test_a_few_random_damages(sites, tmp_path, seed):
    run_one(sites, tmp_path / "site", seed)


@pytest.mark.soak
@pytest.mark.timeout(3600)
def test_three_hundred_random_damages(sites, tmp_path):
    outcomes, failures = Counter(), {}
    for seed in range(300):
        try:
            outcomes[run_one(sites, tmp_path / "site", seed)] += 1
        except Exception as error:  # noqa: BLE001 (all are reported below)
            failures[seed] = repr(error)[:500]
        shutil.rmtree(tmp_path / "site")
    print("", *(f"{', '.join(key)}: {n}" for key, n in sorted(outcomes.items())), sep="\n")
    assert failures == {}
