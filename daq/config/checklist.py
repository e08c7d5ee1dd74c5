"""Works out a site's maintenance checklist from its sensors and its `[checklist]` table."""

from daq.config.settings import Settings
from daq.core.checklist import ITEMS, MONTHLY, TASKS, WEEKLY, Checklist, items_for


def checklist_of(settings: Settings) -> Checklist:
    """Return the items and tasks that the site's operator is asked about."""
    own = settings.checklist
    logged = [quantity for logger in settings.loggers.values() for quantity in logger.fields]
    present = {*items_for(logged), *TASKS, *own.keep}.difference(own.drop)
    items, tasks, weekly, monthly = (
        [name for name in standard if name in present]
        for standard in (ITEMS, TASKS, WEEKLY, MONTHLY)
    )
    return Checklist(
        (*items, *own.items),
        (*tasks, *own.weekly, *own.monthly, *own.tasks),
        (*weekly, *own.weekly),
        (*monthly, *own.monthly),
    )
