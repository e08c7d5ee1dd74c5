import pytest

from daq.core.durations import format_duration


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0, "0 s"), (119, "119 s"), (-120, "2 min"), (3 * 3600 - 5, "3 h"), (1e8, "1,157 days")],
)
def test_a_duration_is_rounded_in_the_largest_unit_that_it_holds_twice(seconds, text):
    assert format_duration(seconds) == text
