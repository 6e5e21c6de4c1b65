"""Dates in the spellings of `strftime`, against the moment that was spelled."""

import datetime
import random

import pytest

from nasa_connectors.errors import Refusal
from nasa_connectors.events import EventOptions

_DRAW = random.Random(0)
MOMENTS = [
    datetime.datetime(2001, 1, 1) + datetime.timedelta(seconds=_DRAW.randrange(10**9))
    for _ in range(60)
]
WHOLE = [
    "%Y-%m-%d",
    "%Y-%m-%dT%H:%M:%S.123456789+01:00",
    "%Y-%m-%dT%H:%M:%S+01:00[Europe/Paris]",
    "%Y-%m-%d %H:%M:%S CET",
    "%Y-%m-%d %H:%M:%S +0000 UTC",
    "%Y-%m-%d %H:%M:%S,123",
    "%Y/%m/%d %I:%M %p",
    "%Y%m%dT%H%M%SZ",
    "%Y-%b-%d",
    "%Y年%m月%d日",
    "%d.%m.%Y %H:%M",
    "%d.%m.%Y %H.%M.%S",
    "%d %B %Y",
    "%d-%b-%y",
    "%d%b%Y:%H:%M:%S",
    "%d/%b/%Y:%H:%M:%S -0700",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%a %b %d %H:%M:%S CET %Y",
    "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)",
    "%A, %B %d, %Y at %I:%M %p",
    "%b %dth, %Y",
]
PARTIAL = ["%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%d-%b", "%H:%M", "%I:%M:%S %p", "%b %d %H:%M:%S"]
OPEN = ["%d/%m/%Y", "%m/%d/%y %H:%M", "%d-%m-%y", "%d.%m.%y"]


def calendar(moment, spelling):
    parts = {"at.hour": str(moment.hour)} if "%H" in spelling or "%I" in spelling else {}
    if "%d" in spelling and "%y" in spelling.lower():
        parts["at.weekday"] = f"{moment:%a}"
    if "%m" in spelling or "%b" in spelling.lower():
        parts["at.month"] = f"{moment:%b}"
    return parts


@pytest.mark.parametrize("spelling", [*WHOLE, *PARTIAL, *OPEN, "%YQ1", "%Y-W%V", "%H.%M.%S"])
def test_a_date_is_left_out_and_the_warning_names_the_option(spelling, reader, caplog):
    read = reader()
    assert all(read({"at": it.strftime(spelling), "n": 1})[0] == {"n": 1} for it in MOMENTS)
    assert caplog.text.count("--calendar at") == 1


@pytest.mark.parametrize("spelling", [*WHOLE, *PARTIAL])
def test_the_calendar_is_that_of_the_clock_as_written(spelling, reader):
    read = reader(calendar=["at"])
    for moment in MOMENTS:
        assert read({"at": moment.strftime(spelling)})[0] == calendar(moment, spelling)


@pytest.mark.parametrize("spelling", [*OPEN, "%y%m%d"])
def test_a_format_settles_day_and_month(spelling, reader):
    read = reader(calendar=[f"at={spelling}"])
    for moment in MOMENTS:
        assert read({"at": moment.strftime(spelling)})[0] == calendar(moment, spelling)


def test_day_and_month_are_never_guessed(reader, caplog):
    read = reader(calendar=["at"])
    assert read({"at": "13/04/2024"})[0] == {"at.weekday": "Sat", "at.month": "Apr"}
    assert read({"at": "03/04/2024 10:15"})[0] == {"at.hour": "10"}
    assert "either number could be the month" in caplog.text


@pytest.mark.parametrize("per_second", [1, 1.0, 10**3, 10**6, 10**9])
def test_unix_time_in_any_unit(per_second, reader):
    read = reader(calendar=["at"])
    for moment in MOMENTS:
        seconds = int(moment.replace(tzinfo=datetime.UTC).timestamp())
        assert read({"at": seconds * per_second})[0] == calendar(moment, "%Y%m%d%H")


@pytest.mark.parametrize("value", ["infinity", "9999-12-31", "0000-00-00", None, "soon", 7])
def test_a_value_without_a_calendar_costs_no_event(value, reader):
    assert reader(calendar=["at"])({"at": value, "n": 1})[0] == {"n": 1}


@pytest.mark.parametrize(
    "text", ["May", "Market 12", "1.2.3", "3-5", "2012-13", "A4", "9th", "5 km"]
)
def test_other_text_stays_a_category(text, reader):
    assert reader()({"a": text})[0] == {"a": text}


def test_dates_that_are_plain_numbers_are_mentioned(reader, caplog):
    read = reader()
    for moment in (MOMENTS * 2)[:100]:
        read({"day": int(f"{moment:%Y%m%d}")})
    assert "'day' looks like" in caplog.text and "--calendar" in caplog.text


def test_the_label_cannot_be_a_calendar():
    with pytest.raises(Refusal, match="--target"):
        EventOptions("day", calendar="day")
