"""Whatever a release made public is still there. Additions are allowed."""

from pathlib import Path

import pytest

from tests.models.beds import shared_site
from tests.released import surface

RELEASED = {
    item
    for path in Path(__file__).parent.glob("surface-*.txt")
    for item in path.read_text(encoding="utf-8").splitlines()
}


@pytest.fixture
def folder(tmp_path):
    return tmp_path


@pytest.fixture
def simulated_site(tmp_path_factory):
    return shared_site(tmp_path_factory.getbasetemp())


@pytest.mark.parametrize("part", surface.PARTS)
def test_the_released_surface_is_kept(part, request):
    released = {item for item in RELEASED if item.startswith(f"{part} ")}
    assert released
    current = surface.collect(part, request.getfixturevalue)
    if broken := surface.broken_promises(released, current):
        pytest.fail("\n".join(["The public surface has changed:", *broken]), pytrace=False)


def test_every_listed_item_belongs_to_a_part():
    assert {item.split()[0] for item in RELEASED} == set(surface.PARTS)


def test_every_released_json_flag_has_its_keys_listed():
    owners = [item.split(" ", 1)[1].partition(": ") for item in RELEASED]
    with_flag = {owner for owner, _, fact in owners if fact == "--json takes no value"}
    assert with_flag == {owner for owner, _, fact in owners if fact.startswith(".")}


def test_only_a_loss_or_a_new_requirement_breaks_a_promise():
    released = {"command a: --x", "command a: --y", "command a: --y is required"}
    wider = {"command a: --x", "command a: --y", "command a: --z", "command b: --x is required"}
    assert surface.broken_promises(released, wider) == []
    assert surface.broken_promises(released, {"command a: --x", "command a: --x is required"}) == [
        "missing: command a: --y",
        "new: command a: --x is required",
    ]
