import re
from collections import Counter

from daq.core.code_digest import PACKAGES
from tests.processes import ROOT


def test_no_two_classes_share_a_name():
    sources = (path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    names = Counter(
        name
        for path in sources
        for name in re.findall(r"(?m)^class (\w+)", path.read_text("utf-8"))
    )
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
