"""Random edits, entries, renamings and reprocessing change nothing outside the period they name.

What is expected comes from the lists that `Operator` keeps of its own actions. They share no code
with the history of settings.
"""

import math
import random
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date

import pytest

from daq.core.location import DAY
from daq.core.quantities import DEFAULT_FIELDS
from daq.ops.reprocess import waiting_days
from daq.ops.site import open_site
from daq.process.reprocess import judge_days
from daq.process.results import process_period
from tests.daq.history.edited_site import HOUR, MEASURED, at, date_of, stamp

EVER = math.inf
SIGNED = "--by", "AB", "--reason", "At random"
WIND = {"m/s": 2.0, "km/h": 0.5556, "mph": 0.8941}  # what a reading of 2 becomes


def day_of(time):
    return int((time - at(0)) // DAY)


def stamp_of(time):
    return stamp(0, (time - at(0)) / HOUR)


def whole_days(start, end):
    return at(day_of(start)), end if end == EVER else at(day_of(end - 0.001) + 1)


def moment(row):
    """Return the time whose settings a row takes. A mean is stamped at its end."""
    return row["time"] - 0.001 * ("seconds" in row)


@dataclass
class Setting:
    """Follows one setting whose value can be read off each record."""

    in_file: object
    periods: list = field(default_factory=list)  # of (start, end, value); the later one holds
    undated: bool = False
    settled: int = 1  # periods; the rest were only tried by `pvbed qa`

    def __post_init__(self):
        self.periods.append((-EVER, EVER, self.in_file))

    def at(self, time):
        return [value for start, end, value in self.periods if start <= time < end][-1]

    @property
    def waits(self):
        return self.in_file != self.at(4e9)

    def record(self, start, end=EVER, undated=False):
        times = [start, *(t for period in self.periods for t in period[:2] if start < t < end)]
        if any(self.at(time) != self.in_file for time in times) or not undated:
            self.periods.append((start, end, self.in_file))
            if end == EVER:
                self.undated, self.settled = undated, len(self.periods)

    def take_back(self, start, end):
        for low, high, value in self.periods[: self.settled]:
            self.periods.append((max(low, start), min(high, end), value))


class Operator:
    """Acts at random. Each action returns the periods in which something may change."""

    def __init__(self, site, seed):
        self.site, self.random = site, random.Random(seed)
        self.limit, self.meter, self.unit = Setting(20.0), Setting(1.5), Setting("m/s")
        self.settings = self.limit, self.meter, self.unit
        self.mountings = [("A", 1, at(0)), ("B", 2, at(0))]  # module, channel or None, and start
        self.first_names = {}  # by every later name
        self.shelf = {}  # the tables of modules that have been removed
        self.waiting = set()  # "mapping" and "correction", if such an edit may be waiting
        self.entries = {"calibrate": [None], "exclude": []}  # the period of each that may be undone
        self.serial = 0

    # What is seen, and what must hold

    def cells(self):
        cells = {}
        for key, row in self.site.cells(MEASURED, without=("deployment_id",)).items():
            cells[key] = {k: self.first_name(v) for k, v in row.items()}
        for view in ("day_counts", "day_verdicts"):
            for row in self.site.rows(view):
                row = {k: self.first_name(v) for k, v in row._asdict().items()}
                # A warning also looks at the days before, and is not raised again for them.
                if row.get("rule", "A.").startswith("A."):
                    key = view, *map(row.get, ("day", "module", "rule", "subject", "note"))
                    assert key not in cells, f"{key} is doubled"
                    cells[key] = row
        return cells

    def first_name(self, value):
        return self.first_names.get(value, value)

    def step(self, before):
        actions = {self.edit: 5, self.apply: 2, self.apply_from: 3, self.date_afterwards: 1}
        actions |= {self.start_daemon: 2, self.qa: 1, self.qa_period: 3, self.enter: 3}
        actions |= {self.undo: 1, self.rename: 2, self.mount: 4, self.measure: 3, self.redo: 1}
        (action,) = self.random.choices(list(actions), list(actions.values()))
        self.site.clock.now += 1
        self.before = before
        print(action.__name__, stamp_of(self.now))
        named = action()
        after = self.cells()
        for key in before.keys() | after.keys():
            old, new = before.get(key, {}), after.get(key, {})
            if not self.is_within(old or new, named):
                assert new == old, f"{action.__name__} changed {key}"
            assert new or key[0] not in MEASURED
        self.check(after)
        return after

    def is_within(self, row, periods):
        if "time" in row:
            return any(start <= moment(row) < end for start, end in periods)
        midnight = at((row["day"] - date_of(0)).days)
        return any(start < midnight + DAY and midnight < end for start, end in periods)

    def check(self, cells):
        """Each record has the settings of its time, and is there once."""
        of = {view: [row for key, row in cells.items() if key[0] == view] for view in MEASURED}
        rules = self.site.rows("curve_verdicts", rule="A.1 poa_lowest")
        limits = {row.curve_id: row.limit_value for row in rules}
        for curve in of["curves"]:
            time = curve["time"]
            assert limits[curve["curve_id"]] == self.limit.at(time)
            assert ("poa_lowest" in curve["reasons"]) == (curve["poa_global"] < self.limit.at(time))
            expected = 2 * math.sqrt((0.5 + self.meter.at(time) ** 2) / 3)
            assert math.isclose(curve["u_temp_module"], expected)
            assert curve["module"] == self.module_on(curve["channel"], time)
            assert (curve["verdict"] == "pending") <= (day_of(time) == self.today)
        assert len({(c["time"], c["channel"]) for c in of["curves"]}) == len(of["curves"])
        assert set(self.site.column("weather", "logger")) == set(self.site.tables["loggers"])
        assert set(self.site.column("deployments", "tracer")) == set(self.site.tables["tracers"])
        records = range(1, int((self.now - at(0)) // 1800) + 1)
        assert [row["time"] for row in of["weather"]] == [at(0, n / 2) for n in records]
        for record in of["weather"]:
            assert record["wind_speed"] == WIND[self.unit.at(moment(record))]

    def module_on(self, channel, time):
        channels = {}
        for module, number, start in self.mountings:
            if start <= time:
                channels = {n: m for n, m in channels.items() if m != module} | {number: module}
        return channels.get(channel)

    # What actions share

    @property
    def now(self):
        return self.site.clock.now

    @property
    def today(self):
        return day_of(self.now)

    def earlier(self):
        """Return a past time: a midnight, or a time with or without a curve."""
        time = at(0, self.random.randrange(int((self.now - at(0)) // HOUR)))
        return self.random.choice([at(day_of(time)), time, time + 0.75 * HOUR])

    def name(self, table):
        return self.random.choice(sorted(self.site.tables[table]))

    def new_name(self):
        self.serial += 1
        return f"name {self.serial}"

    def judge_waiting(self):
        with open_site(self.site.folder, mention_edit=False) as site:
            list(judge_days(site, waiting_days(site)))

    def recorded(self, start, days, undated=False):
        """Note that all edits are recorded from `start`, and return what may change."""
        for setting in self.settings:
            if setting.waits:
                setting.record(start, undated=undated)
                setting.undated = undated
        # The rules of A.2 judge the morning by the whole day's readings, so by their mapping too.
        is_exact = "mapping" not in self.waiting or day_of(start) == self.today
        named = [(start, EVER) if is_exact else whole_days(start, EVER)]
        if "correction" in self.waiting:
            named += [(at(day), at(day + 1)) for day in days]
        self.waiting.clear()
        return named

    def applied(self, start, result):
        days = [(date.fromisoformat(day) - date_of(0)).days for day in result["days"]]
        return self.recorded(start, days)

    # The actions

    def edit(self, only_limit=False):
        tracer, logger = (f"{table}.{self.name(table)}" for table in ("tracers", "loggers"))
        choice, uniform = self.random.choice, self.random.uniform
        fields = self.site.tables["loggers"][self.name("loggers")].get("fields", DEFAULT_FIELDS)
        match 0 if only_limit else self.random.randrange(9):
            case 0:
                self.limit.in_file = uniform(100, 650)
                edit = {"qa.poa_lowest": self.limit.in_file}
            case 1:
                self.meter.in_file = choice([1.5, 2.0, 3.0])
                edit = {f"{tracer}.specs.temp_module.meter": self.meter.in_file}
            case 2:
                self.unit.in_file = choice(list(WIND))
                source = {"field": "WindSpd", "unit": self.unit.in_file}
                edit = {f"{logger}.fields": fields | {"wind_speed": source}}
            case 3:
                self.waiting.add("mapping")
                edit = {f"{logger}.fields": fields | {"ghi": fields["dhi"], "dhi": fields["ghi"]}}
            case 4:
                edit = {"qa.poa_max": choice([850, 1500]), "qa.temp_air_max": choice([15, 45])}
            case 5:
                edit = {"site.horizon": [[0, choice([0, 15, 30])]]}
            case 6:
                edit = {"weather_specs.ghi.calibration": uniform(1, 3)}
            case 7:
                self.waiting.add("correction")
                edit = {f"modules.{self.name('modules')}.p_mp": choice([110, 150, 160])}
            case _:
                self.waiting.add("correction")
                edit = {"site.latitude": uniform(28.3, 28.5)}
        self.site.edit(edit)
        return []

    def apply(self, *flags):
        return self.applied(self.now, self.site.run("apply", *flags, "--json"))

    def apply_from(self):
        self.edit(only_limit=True)
        start, content = self.earlier(), self.site.content()
        preview = self.site.run("apply", "--from", stamp_of(start), "--dry-run", "--json")
        assert self.site.content() == content
        if self.random.random() < 0.3:
            return []
        result = self.site.run("apply", "--from", stamp_of(start), "--json")
        assert result == preview | {"recorded": True}
        after = self.site.cells(["curves"])
        assert result["verdicts_changed"] == sum(
            row["verdict"] != self.before[key]["verdict"] and day_of(row["time"]) < self.today
            for key, row in after.items()
        )
        return self.applied(start, result)

    def date_afterwards(self):
        named = self.apply()
        self.edit(only_limit=True)
        self.random.choice([self.apply, self.start_daemon])()
        start = self.earlier()
        self.site.run("apply", "--from", stamp_of(start))
        self.limit.record(start)
        return [*named, (start, EVER)]

    def start_daemon(self):
        assert self.site.start_daemon() == ""
        return self.daemon_started()

    def daemon_started(self):
        self.judge_waiting()
        self.tag_today()
        return self.recorded(self.now, range(self.today + 1), undated=True)

    def tag_today(self):
        with open_site(self.site.folder, mention_edit=False) as site:
            process_period(site, at(self.today), self.now)

    def qa(self):
        assert self.site.run("qa", "--json")["days"] == []
        return []

    def qa_period(self):
        first = self.random.randrange(self.today)
        last = self.random.randint(first, self.today)
        self.site.run("qa", "--from", date_of(first), "--to", date_of(last), "--json")
        start, end = at(first), EVER if last == self.today else at(last + 1)
        for setting in self.settings:
            if setting.waits or setting.undated:
                setting.record(start, end, undated=True)
            else:
                setting.take_back(start, end)
        return [(start, end)]

    def enter(self):
        start = self.earlier()
        end = start + self.random.choice([1, 6, 30]) * HOUR
        period, uniform = ("--from", stamp_of(start), "--to", stamp_of(end)), self.random.uniform
        match self.random.choice(["log", *self.entries]):
            case "log":
                day, self.serial = self.random.randrange(self.today), self.serial + 1
                times = f"--start {self.serial % 23:02}:{self.serial // 23:02} --end 23:30"
                visit = f"--initials AB {times} --extra --task domes".split()
                self.site.run("log", "add", "--date", date_of(day), *visit)
                return []
            case "calibrate" as command:
                sensor = self.random.choice(["current", "poa_global", "ghi", "pressure_mbar"])
                self.site.run(command, sensor, *period, "--factor", uniform(0.96, 1.04))
            case command:
                what = self.random.choice([(), ("--weather",), ("--module", self.name("modules"))])
                self.site.run(command, *period, *what, "--by", "AB", "--reason", self.new_name())
        self.tag_today()  # or else today would follow only when it is judged
        first, last = whole_days(start, end)
        # A calibration goes by a record's stamp, also where that closes the day before.
        self.entries[command].append((min(first, start - 0.001 * (command == "calibrate")), last))
        return self.entries[command][-1:]

    def undo(self):
        entries = self.entries.items()
        standing = [(c, n) for c, periods in entries for n, period in enumerate(periods) if period]
        if not standing:
            return []
        command, index = self.random.choice(standing)
        self.site.run(command, "--undo", index + 1, *SIGNED)
        self.tag_today()
        period, self.entries[command][index] = self.entries[command][index], None
        return [period]

    def rename(self):
        tables = ["site", "tracers", "loggers", "modules"]
        tables, flags = self.random.sample(tables, self.random.randint(2, 4)), []
        for table in tables:
            old = self.site.tables["site"]["name"] if table == "site" else self.name(table)
            first = self.first_name(old)
            new = first if first != old and self.random.random() < 0.5 else self.new_name()
            self.first_names[new] = first
            if table == "site":
                self.site.edit({"site.name": new})
            else:
                self.site.rename(table, old, new)
            flags += ["--rename", f"{old}={new}"]
        if {"tracers", "loggers"} & set(tables):
            content = self.site.content()
            assert "--rename" in self.site.start_daemon()
            assert self.site.content() == content
        return self.apply(*flags)

    def mount(self):
        kept = deepcopy((self.site.tables, self.shelf))
        how = self.random.choice(["apply", "daemon", "from", "dated", "dated"])
        start = self.now if how in ("apply", "daemon") else self.earlier()
        mountings = self.edit_modules(stamp_of(start) if how == "dated" else None)
        content = self.site.content()
        if how == "dated":
            how = self.random.choice(["apply", "daemon", "qa"])
        flags = ("--from", stamp_of(start)) if how == "from" else ()
        try:
            if how == "daemon":
                assert not (refusal := self.site.start_daemon()), refusal
            elif how == "qa":
                self.site.run("qa")
                self.tag_today()
            else:
                new = [word for name, *_ in mountings for word in ("--new", name)]
                result = self.site.run("apply", *flags, *new, "--json")
        except AssertionError as refusal:
            if not any(words in str(refusal) for words in (" would ", "before it was", "must be")):
                raise
            assert self.site.content() == content
            self.site.tables, self.shelf = kept
            self.site.edit()
            return []
        for name, channel, is_dated in mountings:
            own_start = start if is_dated or flags else self.now
            self.mountings.append((self.first_name(name), channel, own_start))
        # The other modules are judged against this one over the whole day.
        named = [(start, EVER) if day_of(start) == self.today else whole_days(start, EVER)]
        if how == "qa":
            return named
        if how == "daemon":
            return named + self.daemon_started()
        return named + self.applied(start if flags else self.now, result)

    def edit_modules(self, time):
        """Return each module's new channel and whether `time` dates it."""
        modules = self.site.tables["modules"]
        mounted = {name: keys for name, keys in modules.items() if "until" not in keys}
        name = self.random.choice(sorted(mounted))
        keys, dated = mounted[name], {"since": time} if time else {}
        free = self.random.choice(sorted({1, 2, 3, 4} - {m["channel"] for m in mounted.values()}))
        down = sorted({*self.shelf, *modules.keys() - mounted.keys()})
        choices = ["tilt", "move", "swap"] + ["remove"] * (len(mounted) > 1) * 2
        choices += ["return"] * bool(down and len(mounted) < 3) * 3
        standing = {k: v for k, v in keys.items() if k != "since"}
        if time and time in (
            m.get(k) for m in (*modules.values(), *self.shelf.values()) for k in ("since", "until")
        ):
            choices = ["swap"]  # a date that is recorded already would date nothing
        match self.random.choice(choices):
            case "tilt":
                modules[name] = keys | dated | {"tilt": self.random.uniform(5, 40)}
                mountings = [(name, keys["channel"], True)]
            case "move":
                modules[name] = standing | dated | {"channel": free}
                mountings = [(name, free, True)]
            case "swap":
                new, self.shelf[name] = self.new_name(), modules.pop(name)
                modules[new] = {"channel": keys["channel"], "p_mp": 150, "notes": new} | dated
                mountings = [(name, None, False), (new, keys["channel"], True)]
            case "remove":
                if time:
                    modules[name] = keys | {"until": time}
                else:
                    self.shelf[name] = modules.pop(name)
                mountings = [(name, None, True)]
            case _:
                name = self.random.choice(down)
                keys = self.shelf.pop(name, None) or modules[name]
                modules[name] = {k: v for k, v in keys.items() if k != "until"}
                modules[name] |= dated | {"channel": free}
                self.waiting.add("correction")  # it may have left with its rating edited
                mountings = [(name, free, True)]
        self.site.edit()
        return mountings

    def measure(self):
        start = self.now
        end = at(0, (start - at(0)) // HOUR + self.random.choice([3, 7, 14]) + 0.75)
        self.site.measure(end)
        self.judge_waiting()
        return [(start if day_of(start) == day_of(end) else at(day_of(start)), EVER)]

    def redo(self):
        """Derive everything again from the raw rows."""
        with self.site.database.write() as connection:
            for table in ("curve_results", "power_results", "weather_values", "module_days"):
                connection.exec_driver_sql(f"DELETE FROM {table}")
            connection.exec_driver_sql("UPDATE days SET revision = revision + 1")
        self.judge_waiting()
        self.tag_today()
        return []


def act(site, seed, steps):
    site.run("calibrate", "current", "--from", date_of(1), "--to", date_of(30), "--factor", 1.01)
    operator = Operator(site.measure(at(2, 9.75)), seed)
    cells = operator.cells()
    for _ in range(steps):
        cells = operator.step(cells)
    operator.redo()
    assert operator.cells() == cells
    assert site.verify().startswith("Data: all")


def test_only_a_named_period_changes(site):
    act(site, seed=0, steps=25)


@pytest.mark.soak
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("site", "seed"),
    [("sqlite" if seed % 6 else "postgresql", seed) for seed in range(1, 13)],
    indirect=["site"],
)
def test_only_a_named_period_changes_in_many_long_runs(site, seed):
    act(site, seed, steps=60)
