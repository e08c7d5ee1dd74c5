from daq.store.archive.plan import CHANGING, LEFT_OUT, SYNC_MODES, SyncMode, tables
from daq.store.relations import anchor, links, natural_key, owner_link
from daq.store.schema import metadata


def test_every_table_is_copied_or_deliberately_left_out():
    assert sorted([*SYNC_MODES, *LEFT_OUT]) == sorted(metadata.tables), (
        "see daq/store/archive/plan.py"
    )


def test_each_table_has_the_shape_that_its_way_needs():
    undated = tables(SyncMode.KEPT, SyncMode.UPDATED, SyncMode.MIRRORED)
    for table in tables(*SyncMode):
        assert natural_key(table)
        for parent in links(table).values():
            assert parent.name == "sites" or parent in undated or parent is anchor(table)
            assert SYNC_MODES.get(parent.name) is not SyncMode.MIRRORED
    for table in tables(SyncMode.MEASURED, SyncMode.DERIVED, SyncMode.VERDICTS):
        assert "day" in anchor(table).c and owner_link(table)
    for table in tables(SyncMode.DERIVED):
        assert anchor(table) in tables(SyncMode.MEASURED) and anchor(table) is not table
    for name, columns in CHANGING.items():
        assert columns < set(metadata.tables[name].c.keys())
