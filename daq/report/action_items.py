"""Lists what in a day needs someone's attention, and what to check."""

import math
from collections.abc import Iterator, Sequence

from daq.config.settings import Settings
from daq.core.checklist import Surface, label_of
from daq.core.location import DAY, Location
from daq.qa.day_rules import Check, Excludes
from daq.qa.rules import Outcome
from daq.report.document import Item
from daq.report.explained import (
    is_explained,
    may_be_forgotten,
    signed,
    silence_is_explained,
    unexplained_alarms,
)
from daq.report.report_data import ReportData
from daq.store.alarms import DAMAGED, Alarm
from daq.store.calibrations import sensor_name
from daq.store.errors import REPAIR
from daq.store.health import DAEMON

_MOST_SUBJECTS = 3  # subjects in a title
_MOST_DETAILS = 12  # lines under it
_EVENTS = {
    "lost": (
        "logger records were lost",
        "Keep the link up, or give the logger's table more room.",
    ),
    "dropped": ("readings were lost from the spool", "See the day's events for the gaps."),
    "refused": (
        "the database refused data from the spool",
        "Fix what it names. `pvbed repair` then stores it.",
    ),
    "unsaved": ("a repair could not save everything", "Enter again what is still wanted."),
    "restarted": (
        "the logger's table restarted",
        "If nobody loaded a program or reset it, check the logger's power.",
    ),
}


def action_items(data: ReportData, settings: Settings, at_site: bool = True) -> list[Item]:
    """Return the day's action items, the most pressing first."""
    location = settings.site
    failed = [c for c in data.checks if c.failed and not is_explained(c, data, settings)]
    excluding = [check for check in failed if check.excludes is not Excludes.NOTHING]
    alarms = sorted(unexplained_alarms(data, settings), key=lambda alarm: alarm.name != DAMAGED)
    items = [
        *_altered(data),
        *_alarms(alarms, location),
        *_checks(excluding),
        *_checks([check for check in failed if check not in excluding]),
        *_jobs(data, settings),
        *_maintenance(data, settings),
        *_calibrations(data, settings),
        *(_housekeeping(data, settings) if at_site else ()),
        *_left_open(data, location),
    ]
    if data.total("bright") and not data.total("released") and not (items or data.exclusions):
        items.append(Item("No curve was released", advice="See what was excluded, below."))
    return items


def _altered(data: ReportData) -> Iterator[Item]:
    if data.altered:
        details = [str(finding) for finding in data.altered]
        yield Item("Measurements have been altered", details, f"Run `pvbed verify`. {REPAIR}")


def _left_open(data: ReportData, location: Location) -> Iterator[Item]:
    for pause in data.pauses:
        if math.isinf(pause.end):
            since = f"Since {location.local(pause.start):%Y-%m-%d %H:%M}"
            yield Item(
                f"{pause.module} is still paused",
                [f"{since}, {signed(pause.by, pause.reason)}"],
                "`pvbed resume` ends the pause. If it is meant to last, pause it with an end.",
            )
    for exclusion in data.exclusions:
        if may_be_forgotten(exclusion, data, location):
            number, entered = exclusion.number, exclusion.entered
            subject = exclusion.module or exclusion.subject.capitalize()
            yield Item(
                f"{subject} is excluded until further notice",
                [f"Exclusion {number}, {signed(entered.by, entered.reason)}"],
                f"Once the cause is gone: `pvbed exclude --end {number}`. If it is meant to last, "
                "add a later time with --to.",
            )


def _checks(failed: Sequence[Check]) -> Iterator[Item]:
    groups: dict[str, list[Check]] = {}
    for check in failed:
        groups.setdefault(check.rule.definition.meaning or check.rule.name, []).append(check)
    for what, checks in groups.items():
        subjects = list(dict.fromkeys(check.subject for check in checks if check.subject))
        listed = ", ".join(subjects[:_MOST_SUBJECTS])
        listed += f" and {len(subjects) - _MOST_SUBJECTS} more" if subjects[_MOST_SUBJECTS:] else ""
        details = [check.describe() for check in checks[:_MOST_DETAILS]]
        details += [f"And {len(checks) - _MOST_DETAILS} more."] if checks[_MOST_DETAILS:] else []
        title = f"{listed}: {what}" if listed else what[0].upper() + what[1:]
        yield Item(title, details, checks[0].rule.definition.remedy)


def _alarms(unexplained: Sequence[Alarm], location: Location) -> Iterator[Item]:
    for name in dict.fromkeys(alarm.name for alarm in unexplained):
        alarms = [alarm for alarm in unexplained if alarm.name == name]
        periods = [
            f"From {location.local(alarm.start_time):%Y-%m-%d %H:%M}, "
            + (f"cleared {location.local(end):%Y-%m-%d %H:%M}." if end else "not cleared.")
            for alarm in alarms[-_MOST_DETAILS:]
            for end in [alarm.end_time]
        ]
        state = "Alarm, since cleared" if alarms[-1].end_time else "Alarm"
        yield Item(f"{state}: {name}", periods, alarms[-1].detail)


def _jobs(data: ReportData, settings: Settings) -> Iterator[Item]:
    for event in data.events:
        if event["kind"] in _EVENTS:
            what, advice = _EVENTS[event["kind"]]
            yield Item(f"{event['instrument'] or 'pvbed'}: {what}", [event["message"]], advice)
    instruments = (*settings.tracers, *settings.loggers)
    present = {DAEMON, *(i for i in instruments if not silence_is_explained(i, data, settings))}
    end = settings.site.start_of(data.day) + DAY
    for (instrument, task), row in data.health.items():
        if row["error"] and instrument in present and row["failing_since"] < end:
            since = f"Since {settings.site.local(row['failing_since']):%Y-%m-%d %H:%M}."
            yield Item(f"{instrument or 'pvbed'}: the {task} job is failing", [since], row["error"])


def _maintenance(data: ReportData, settings: Settings) -> Iterator[Item]:
    for item, entry in data.bad.items():
        yield Item(
            f"{label_of(item)}: in bad condition",
            [f"Since {entry.day}, entry {entry.number} by {entry.visit.initials}."],
            "Have it fixed, and consider `pvbed exclude` for the period.",
        )
    derate = data.soiling_derate
    signs = ["The operator saw heavy soiling."] * any(
        entry.visit.surface is Surface.HEAVY for entry in data.entries
    )
    if derate is not None and derate < settings.reminders.soiling_derate_min:
        signs.append(f"The soiling derate is {derate:.3f}: a loss of {100 - 100 * derate:.1f} %.")
    if signs and not any("washed" in entry.visit.tasks for entry in data.entries):
        yield Item("Soiling on the modules", signs, "Consider washing them.")
    if overdue := [duty for duty in data.duties if duty.overdue]:
        yield Item(
            "Maintenance is overdue",
            [f"{duty.name}: last done {duty.last_done or 'never'}." for duty in overdue],
            "Have it done, and entered with `pvbed log add` or in the console.",
        )


def _calibrations(data: ReportData, settings: Settings) -> Iterator[Item]:
    notice = settings.reminders.calibration_notice
    for validity in data.calibrations:
        calibration, days_left = validity.calibration, (validity.last_day - data.day).days
        if (
            not notice
            or days_left > notice
            or (calibration.tracer and calibration.tracer not in settings.tracers)
        ):
            continue
        certificate = f"Certificate {calibration.certificate}" if calibration.certificate else "It"
        if days_left < 0:
            title = f"The calibration of {sensor_name(calibration)} has expired"
            detail = (
                f"{certificate} held until {validity.last_day}. Later readings are uncorrected."
            )
        else:
            when = {0: "now", 1: "in a day"}.get(days_left, f"in {days_left} days")
            title = f"The calibration of {sensor_name(calibration)} falls due {when}"
            detail = f"{certificate} holds until {validity.last_day}."
        yield Item(title, [detail], "Have it calibrated, and enter that with `pvbed calibrate`.")


def _housekeeping(data: ReportData, settings: Settings) -> Iterator[Item]:
    limits = settings.reminders
    for (logger, _), row in data.health.items():
        ahead = row["clock_offset"]
        if logger in settings.loggers and ahead and abs(ahead) > limits.logger_clock_max:
            yield Item(
                f"{logger}: its clock is {abs(ahead):,.0f} s {'ahead' if ahead > 0 else 'behind'}",
                advice="Check this computer's clock and the logger's utc_offset, then set it.",
            )
    if data.disk_free < limits.disk_free_min:
        yield Item(
            f"Disk space is low: {data.disk_free:,.0f} MB free",
            advice="Move old backups, exports and reports elsewhere.",
        )
    if data.backups and data.backups.days_left is not None:
        left = data.backups.days_left
        yield Item(
            f"The backups will outgrow their disk in about {left} days"
            if left
            else "The backups have outgrown their disk",
            [f"{data.backups.folder} is to hold {settings.backup.keep}, each a whole copy."],
            "Give backup.folder a larger disk, or lower backup.keep.",
        )
    if data.code.outcome is not Outcome.PASSED:
        changed = data.code.outcome is Outcome.FAILED
        yield Item(
            "The code has changed" if changed else "The code has not been accepted",
            [data.code.describe()],
            "If this is the release that you meant to run: `pvbed verify --accept --by NAME`.",
        )
