"""Spellings of times, zones, and the columnar paths against the rule for one value."""

from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques.errors import ContactError
from stream_cliques.model.times import read_time
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.times.columns import read_times
from stream_cliques.read.times.spellings import read_moment, read_time_value
from tests.logs.support import notes_of, read

PARIS = ZoneInfo("Europe/Paris")
EVENING = datetime(2024, 3, 14, 21, 5)


@pytest.fixture
def times(write):
    def read_column(*cells, **options):
        path = write("u;v;t\n" + "".join(f"a;b;{cell}\n" for cell in cells))
        return [t for _, _, t in read(path, **options)]

    return read_column


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("12", 12),
        ("-12.0", -12),
        ("1.5e3", 1500),
        ("0.25", Decimal("0.25")),
        ("12,5", Decimal("12.5")),
        ("1700000000123456789", 1700000000123456789),
        ("2024-03-14", datetime(2024, 3, 14)),
        ("2024-03-14T21:05", EVENING),
        ("2024-03-14 21:05:00,5", EVENING.replace(microsecond=500_000)),
        ("2024-03-14T21:05:00Z", EVENING.replace(tzinfo=UTC)),
        ("2024-03-14 21:05:00 +0530", EVENING.replace(tzinfo=timezone(timedelta(hours=5.5)))),
        ("2024-03-14 21:05:00 UTC", EVENING.replace(tzinfo=UTC)),
        ("20240314T210500", EVENING),
        ("2024/3/14 21:05", EVENING),
        ("14/03/2024 21:05", EVENING),
        ("3/14/24, 9:05 PM", EVENING),
        ("3/14/2024 12:05 am", EVENING.replace(hour=0)),
        ("01.03.2024 21:05", EVENING.replace(day=1)),
        ("14-Mar-2024 21:05", EVENING),
        ("March 14, 2024 9:05 pm", EVENING),
        ("Thu, 14 Mar 2024 21:05:00 GMT", EVENING.replace(tzinfo=UTC)),
        ("14/Mar/2024:21:05:00 +0000", EVENING.replace(tzinfo=UTC)),
        ("Thu Mar 14 21:05:00 2024", EVENING),
        ("2024-03-13T24:00:00", datetime(2024, 3, 14)),
    ],
)
def test_common_spellings(text, expected, times):
    assert read_time_value(text, ReadPlan()) == expected
    assert times(text) == [expected]


@pytest.mark.parametrize(
    "value", ["", None, True, "nan", float("inf"), "1e999", "0x10", "1_000", "1,234", [1]]
)
def test_what_is_no_time_is_refused(value):
    with pytest.raises(ContactError):
        read_time_value(value, ReadPlan())


def test_a_time_format(times):
    assert times("2403142105", time_format="%y%m%d%H%M") == [EVENING]
    with pytest.raises(ContactError, match="line 3: the time '21:05' does not fit --time-format"):
        times("2403142105", "21:05", time_format="%y%m%d%H%M")


@pytest.mark.parametrize(
    "content",
    ["2024-03-14 21:05 a b\n", "time u v\n2024-03-14 21:05 a b\n", "Time,a,b,Date\n21:05,a,b,14/03/2024\n"],
)
def test_a_date_and_a_time_of_day_in_two_columns(content, write):
    assert read(write(content)) == [("a", "b", EVENING)]


def test_the_last_row_can_settle_the_day_order(times, tiny_limits):
    early = ["01/02/2024 09:00"] * 200
    assert times(*early, "13/02/2024 09:00")[0] == datetime(2024, 2, 1, 9)
    assert times(*early, "02/13/2024 09:00")[0] == datetime(2024, 1, 2, 9)


def test_a_later_file_or_the_rest_of_a_pipe_can_settle_it(write, tiny_limits, monkeypatch):
    paths = [write("a,b,01/02/2024\n" * 100, "one"), write("a,b,13/02/2024\n", "two")]
    assert read(paths)[0][2] == datetime(2024, 2, 1)
    assert "day first" in notes_of(paths)
    with write(b"".join(path.read_bytes() for path in paths)).open() as file:
        monkeypatch.setattr("sys.stdin", file)
        assert read("-") == read(paths)


def test_an_unsettled_day_order_is_asked_for(times):
    with pytest.raises(ContactError, match=r"line 2: '01/02/2024'.*--day-first or --month-first"):
        times("01/02/2024", "02/02/2024", bad_rows="skip")
    assert times("01/02/2024", day_first=False) == [datetime(2024, 1, 2)]
    with pytest.raises(ContactError, match="one has the day first and one the month"):
        times("13/02/2024", "02/14/2024")


def test_offsets_order_the_log_and_the_first_one_is_kept(times):
    found = times("2024-10-27T02:30:00+02:00", "2024-10-27T02:10:00+01:00", "2024-10-27T00:00:00Z")
    assert [t.isoformat()[11:] for t in found] == ["02:00:00+02:00", "02:30:00+02:00", "03:10:00+02:00"]


def test_a_zone_spans_a_change_of_the_clocks(times):
    early, late = times("2024-03-31 01:59:00", "2024-03-31 03:00:00", timezone="Europe/Paris")
    assert (early.tzinfo, late.timestamp() - early.timestamp()) == (PARIS, 60)


@pytest.mark.parametrize(
    ("text", "fault"), [("2024-10-27 02:30", "came twice"), ("2024-03-31 02:30", "never came")]
)
def test_the_repeated_and_the_missing_hour_are_not_guessed(text, fault, times):
    with pytest.raises(ContactError, match=f"line 3: .*{fault}"):
        times("2024-01-01 00:00", text, timezone="Europe/Paris")


@pytest.mark.parametrize("rows_between", [0, 100])
def test_zoned_and_unzoned_times_mix_only_with_a_timezone(rows_between, times, tiny_limits):
    cells = ["2024-03-14T09:00:00Z"] * (1 + rows_between) + ["2024-03-14T11:00:00"] * 100
    with pytest.raises(ContactError, match=f"line {rows_between + 3}: .*no zone.*--timezone"):
        times(*cells, bad_rows="skip")
    assert times(*cells, timezone="+01:00")[-1] == datetime(2024, 3, 14, 10, tzinfo=UTC)


def test_marks_in_numbers_are_settled_by_the_column_or_asked_for(times):
    assert times("1,250", "2,500") == [1.25, 2.5]
    assert times("1.250", "1.250,5") == [1250, 1250.5]
    assert times("0.5", "1.250") == [0.5, 1.25]
    with pytest.raises(ContactError, match="--decimal"):
        times("980", "1.250")
    assert times("980", "1.250", decimal=",") == [980, 1250]


def test_a_spreadsheets_day_numbers_are_not_taken_for_seconds(times):
    cells = ["45365.8784722222", "45365.8785879630", "45365.8787037037"]
    with pytest.raises(ContactError, match="--time-format excel"):
        times(*cells)
    assert times(*cells, time_format="excel") == [EVENING + timedelta(seconds=s) for s in (0, 10, 20)]
    assert times(*cells, time_unit="s")[0] == 45365.878472222


def test_times_too_fine_for_64_bits_are_an_error_and_never_rounded(times):
    with pytest.raises(ContactError, match="does not fit in 64 bits"):
        times("1700000000123456789", "0.5")


def assert_agrees(column, moments, options):
    faults = {}
    ticks, decimals, _ = read_times(column, options, None, faults)
    assert not faults
    assert [tick * 10 ** (18 - decimals) for tick in ticks.tolist()] == moments


FLOATS = st.one_of(
    st.floats(0.001, 2e9),
    st.floats(-100, -0.001),
    st.builds(lambda a, b: a / 10 + b / 1000, st.integers(0, 2000), st.integers(0, 999)),
)


@given(st.lists(FLOATS, min_size=1, max_size=8))
def test_a_column_of_floats_and_of_their_texts_follows_the_rule_for_one(values):
    moments = [read_time(value)[0] for value in values]
    if all(moment % 10**9 == 0 for moment in moments):
        assert_agrees(pa.array(values), moments, ReadPlan())
        assert_agrees(pa.array(map(repr, values)), moments, ReadPlan())


@given(
    st.lists(st.datetimes(datetime(1890, 1, 1), datetime(2200, 1, 1)), min_size=1, max_size=8),
    st.sampled_from([None, "America/St_Johns", "Australia/Lord_Howe"]),
    st.sampled_from(["", "Z", "-03:30"]),
    st.sampled_from(["", "789"]),
)
def test_a_column_of_dates_follows_the_rule_for_one(dates, zone, offset, nanoseconds):
    options = ReadPlan(timezone=zone)
    texts = [date.isoformat(timespec="microseconds") + nanoseconds + offset for date in dates]
    try:
        moments = [read_moment(text, options)[0] for text in texts]
    except ContactError:
        read_times(pa.array(texts), options, None, faults := {})
        assert faults
    else:
        assert_agrees(pa.array(texts), moments, options)
