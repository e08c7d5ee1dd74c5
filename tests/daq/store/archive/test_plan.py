from daq.store.archive.plan import MUTABLE_COLUMNS, SYNC_MODES, SyncMode, tables
from daq.store.derived_digests import DERIVED
from daq.store.relations import anchor, links, natural_key, owner_link
from daq.store.schema import ENTRIES, metadata, sites

LEFT_OUT = (
    "sites",  # copied first, by its identity
    "day_digests",  # grows in the archive with the rows that arrive
    "entry_digests",  # each database keeps its own, which hold its ids
    "synced_parts",  # used only in the archive
    "health",  # true only at the site, and only now
)


def test_every_table_is_copied_or_deliberately_left_out():
    assert sorted([*SYNC_MODES, *LEFT_OUT]) == sorted(metadata.tables), (
        "see daq/store/archive/plan.py"
    )


def test_each_table_has_the_shape_that_its_mode_needs():
    reference_tables = tables(SyncMode.APPEND_ONLY, SyncMode.UPDATED, SyncMode.MIRRORED)
    for table in tables(*SyncMode):
        assert natural_key(table)
        for parent in links(table).values():
            assert parent.name == "sites" or parent in reference_tables or parent is anchor(table)
            assert SYNC_MODES.get(parent.name) is not SyncMode.MIRRORED
    for table in tables(SyncMode.MEASURED, SyncMode.DERIVED, SyncMode.VERDICTS):
        assert "day" in anchor(table).c and owner_link(table)
    for table in tables(SyncMode.DERIVED):
        assert anchor(table) in tables(SyncMode.MEASURED) and anchor(table) is not table
    for name, columns in MUTABLE_COLUMNS.items():
        assert columns < set(metadata.tables[name].c.keys())


def test_every_table_that_is_copied_has_digests():
    reference_tables = tables(SyncMode.APPEND_ONLY, SyncMode.UPDATED, SyncMode.MIRRORED)
    assert set(ENTRIES) == {sites, *reference_tables}
    derived = tables(SyncMode.DERIVED, SyncMode.VERDICTS)
    assert {*DERIVED, metadata.tables["derived_digests"]} == set(derived)
