from datetime import date, datetime

import pytest

from daq.core.typed_times import parse_datetime, parse_day, parse_instant, parse_time_on

DAY = date(2026, 3, 1)
MIDNIGHT = datetime.fromisoformat("2026-03-01T00:00-05:00").timestamp()
CLOCKS = {
    **dict.fromkeys(["7:05", "07:05", "7.05", "0705", "705", "7h05", "7:05 AM"], 7 * 3600 + 300),
    "7:05:30": 7 * 3600 + 330,
    "7:05 pm": 19 * 3600 + 300,
    "24:00": 86400,
}


@pytest.mark.parametrize(("text", "seconds"), CLOCKS.items())
def test_a_time_of_day_means_the_same_alone_and_after_a_date(text, seconds):
    assert parse_time_on(DAY, text, -5) == MIDNIGHT + seconds
    assert parse_instant(f"2026-03-01 {text}", -5) == MIDNIGHT + seconds


@pytest.mark.parametrize("text", ["", "7", "25:00", "7:60", "24:01", "13:05 PM", "noon"])
def test_what_is_no_time_of_day_is_refused(text):
    with pytest.raises(ValueError, match="is not a time such as 07:05"):
        parse_time_on(DAY, text, -5)


@pytest.mark.parametrize("text", ["07:05-08:00", "0705-0800", "2026-03", "12:05Z"])
def test_a_zone_needs_a_date(text):
    with pytest.raises(ValueError, match="is not a time such as 07:05"):
        parse_time_on(DAY, text, -5)
    assert parse_instant("2026-03-01 12:05Z", -5) == MIDNIGHT + 7 * 3600 + 300


@pytest.mark.parametrize("text", ["2026-03-01", "20260301", " 2026/3/1 ", "1 March 2026"])
def test_a_date_stands_for_its_start_or_its_end(text):
    assert parse_day(text) == DAY
    assert parse_instant(text, -5) == MIDNIGHT
    assert parse_instant(text, -5, end=True) == MIDNIGHT + 86400
    with pytest.raises(ValueError, match="is not a time such as"):
        parse_datetime(text, allow_date=False)


@pytest.mark.parametrize("text", ["01/03/2026", "13/03/2026", "26-03-01", "2026-02-30", "today"])
def test_a_date_whose_form_could_be_misread_is_refused(text):
    with pytest.raises(ValueError, match="is not a date such as 2026-03-01"):
        parse_day(text)
    with pytest.raises(ValueError, match="is not a date such as 2026-03-01"):
        parse_datetime(f"{text} 09:30")


@pytest.mark.parametrize("text", ["1970-12-31", "2201-01-01", "9999-12-31"])
def test_a_year_out_of_range_is_named(text):
    with pytest.raises(ValueError, match="1971 to 2200"):
        parse_instant(text, 0, end=True)
