from daq.store.archive.plan import CHANGING, LEFT_OUT, WAYS, Way, tables
from daq.store.relations import anchor, links, natural_key, owner_link
from daq.store.schema import metadata


def test_every_table_is_copied_or_deliberately_left_out():
    assert sorted([*WAYS, *LEFT_OUT]) == sorted(metadata.tables), "see daq/store/archive/plan.py"


def test_each_table_has_the_shape_that_its_way_needs():
    undated = tables(Way.KEPT, Way.UPDATED, Way.MIRRORED)
    for table in tables(*Way):
        assert natural_key(table)
        for parent in links(table).values():
            assert parent.name == "sites" or parent in undated or parent is anchor(table)
            assert WAYS.get(parent.name) is not Way.MIRRORED
    for table in tables(Way.MEASURED, Way.DERIVED, Way.VERDICTS):
        assert "day" in anchor(table).c and owner_link(table)
    for table in tables(Way.DERIVED):
        assert anchor(table) in tables(Way.MEASURED) and anchor(table) is not table
    for name, columns in CHANGING.items():
        assert columns < set(metadata.tables[name].c.keys())
