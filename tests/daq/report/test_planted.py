"""Plants each fault on the simulated bed, and finds it named in that day's mail."""

import math
from dataclasses import replace
from datetime import date, timedelta

import pytest

from daq.report.code_check import accept_code
from daq.report.nightly import save_report
from simulators.bed import COCOA, Fault
from tests.planted import BY_KIND, BY_RULE
from tests.simulators.bed.judged import scratch_database, site_on
from tests.simulators.bed.readings import MOUNTS, midnight
from tests.smtp import parse, plain

CLEAR = date(2011, 3, 12)
START = midnight(COCOA, CLEAR)
QUIET = {f"{task}_overdue_after": 0 for task in ("daily", "weekly", "monthly")}
SMALL = {"mounts": MOUNTS[:4], "every": "15min", "record_every": 300}


def cases():
    for rule, names in BY_RULE.items():
        channel = 1 if rule.startswith(("temp_module", "performance")) else None
        name = names if isinstance(names, str) else names[0]
        # These go the same way into the mail as the others; tests/daq/process plants all in CI.
        marks = [] if rule in ("ghi_closure", "temp_module_dawn") else [pytest.mark.soak]
        fault = Fault.for_rule(rule, START, math.inf, channel)
        yield pytest.param(fault, 0, [name], id=rule, marks=marks)
    for kind, (channel, *words) in BY_KIND.items():
        yield pytest.param(Fault(kind, START, math.inf, channel), 0, words, id=kind)
    stuck = Fault("stuck", START, math.inf, sensor="temp_air")
    yield pytest.param(stuck, 0, ["W.4 temp_air_stuck"], id="stuck")
    yield pytest.param(Fault("pyranometer_drift", START, math.inf), 10, ["drifting"], id="drift")
    yield pytest.param(Fault("soiling", START, math.inf), 0, ["derate is 0.980"], id="soiling")
    yield pytest.param(None, 0, [], id="none")


@pytest.mark.parametrize(("fault", "days_on", "words"), list(cases()))
def test_the_fault_is_named_under_what_needs_attention(tmp_path, fault, days_on, words):
    tables = {"reminders": QUIET | {"disk_free_min": 0}}
    with scratch_database() as database:
        bed = site_on(database, faults=[fault] if fault else [], tables=tables, **SMALL)
        accept_code(bed.site, "AB")
        for day in sorted({CLEAR, CLEAR + timedelta(days_on)}):
            bed.judged(day)
        mail = parse(save_report(replace(bed.site, folder=tmp_path), day, "name").message)
    attention = plain(mail).partition("Curves (A.1)")[0]
    assert mail["Subject"].startswith("ACTION " if fault else "OK ")
    assert [word for word in words if word.lower() not in attention.lower()] == []
