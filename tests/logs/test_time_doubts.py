"""Times whose parts, zone or unit are easily lost."""

import re

import pytest

from stream_cliques import maximal_cliques
from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.logs.contact_log import read_contacts
from tests.logs.support import read


def times(source, **options):
    return [t.isoformat() for _, _, t in read(source, **options)]


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ("3/14/2024 1:30:00 PM", "2024-03-14T13:30:00"),
        ("2024-03-14 09:30:00 +0100", "2024-03-14T09:30:00+01:00"),
        ("3/14/2024 1:30 pm -05:00", "2024-03-14T13:30:00-05:00"),
        ("2024-03-14T09:30:00 UTC", "2024-03-14T09:30:00+00:00"),
        ("2024-03-14 09:30 Asia/Tokyo", "2024-03-14T09:30:00+09:00"),
    ],
)
@pytest.mark.parametrize(
    ("pattern", "columns"),
    [
        ("a b {}\n", None),
        ("{} a b\n", None),
        ("u v t\na b {}\n", None),
        ("when who whom\n{} a b\n", None),
        ("a b {}\n", "u,v,t"),
    ],
)
def test_spaces_do_not_cut_a_time_short(time, expected, pattern, columns, write):
    ((u, v, t),) = read(write(pattern.format(time)), columns=columns)
    assert (u, v, t.isoformat()) == ("a", "b", expected)


def test_a_time_in_any_number_of_columns(write):
    assert times(write("a b 14 Mar 2024 1:30 PM\n"), columns="u,v,t,t,t,t,t") == ["2024-03-14T13:30:00"]
    path = write("u,v,date,time,half\na,b,3/14/2024,1:30,PM\n")
    assert times(path) == times(path, columns="u=u,v=v,t=date+time+half") == ["2024-03-14T13:30:00"]


def test_a_bad_first_row_hides_no_part_of_the_time(write):
    path = write("u,v,date,time,half\na,b,,,\n" + "a,b,3/14/2024,1:30,PM\n" * 3)
    assert set(times(path, bad_rows="skip")) == {"2024-03-14T13:30:00"}


@pytest.mark.parametrize("line", ["a b {} -75", "a b {} NUR", "{} PM b"])
def test_other_cells_after_a_time_are_no_part_of_it(line, write):
    assert times(write(line.format("2024-03-14 09:30")), columns="t,t,u,v" if "PM" in line else "u,v,t") == [
        "2024-03-14T09:30:00"
    ]


@pytest.mark.parametrize("header", ["", "u\tv\tt\n"])
@pytest.mark.parametrize("mark", "\t ")
@pytest.mark.parametrize("time_format", [None, "%Y-%m-%d %H:%M:%S %Z"])
def test_a_zones_abbreviation_needs_the_zone_and_settles_the_repeated_hour(header, mark, time_format, write):
    text = f"{header}a\tb\t2024-10-27 02:30:00 CEST\na\tc\t2024-10-27 02:10:00 CET\n"
    path = write(text.replace("\t", mark))
    for zone in (None, "Asia/Tokyo"):
        with pytest.raises(ContactError, match="--timezone that is called CEST"):
            read(path, time_format=time_format, timezone=zone)
    assert times(path, time_format=time_format, timezone="Europe/Paris") == [
        "2024-10-27T02:30:00+02:00",
        "2024-10-27T02:10:00+01:00",
    ]


def test_a_time_format_keeps_the_zone_and_the_half_of_the_day(write):
    path = write("a,b,2024-06-01 12:00 UTC\n")
    assert times(path, time_format="%Y-%m-%d %H:%M %Z", timezone="Europe/Paris") == [
        "2024-06-01T14:00:00+02:00"
    ]
    path = write("a,b,12:30 AM\na,b,01:30 PM\na,b,14:30 PM\n")
    assert [t[11:16] for t in times(path, time_format="%H:%M %p")] == ["00:30", "13:30", "14:30"]
    with pytest.raises(SettingsError, match="%I without %p"):
        read(path, time_format="%I:%M")


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ("20240131", "2024-01-31T00:00:00"),
        ("31012024", "2024-01-31T00:00:00"),
        ("202403140959", "2024-03-14T09:59:00"),
        ("20240314095950", "2024-03-14T09:59:50"),
        ("20240314095950.25", "2024-03-14T09:59:50.250000"),
        ("24-03-14 09:30", "2024-03-14T09:30:00"),
    ],
)
@pytest.mark.parametrize("mark", ", ")
def test_doubtful_dates_name_a_format_that_reads_them(time, expected, mark, write):
    path = write(mark.join(("a", "b", time)))
    with pytest.raises(ContactError) as raised:
        read(path)
    assert times(path, time_format=re.search("--time-format '(.*?)'", str(raised.value))[1]) == [expected]


def test_digits_are_numbers_if_the_user_or_one_of_them_says_so(write):
    assert read(write("a,b,20240131\n"), time_unit="s") == [("a", "b", 20240131)]
    assert len(read(write("a,b,20240131\na,b,20240132\n"))) == 2


@pytest.mark.parametrize("mark", "-/.")
def test_a_short_year_stands_last_only_where_that_makes_the_log_shorter(mark, write):
    path = write("a,b,24-03-14 09:30\na,b,24-03-15 09:30\n".replace("-", mark))
    with pytest.raises(ContactError, match="may have the year first"):
        read(path)
    assert times(path, day_first=True)[0] == "2014-03-24T09:30:00"
    assert times(write("a,b,14-03-24\na,b,15-03-24\n".replace("-", mark)))[0] == "2024-03-14T00:00:00"


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("time_ms", "ms"),
        ("timestampMillis", "ms"),
        ("Time [µs]", "us"),
        ("ts_ns", "ns"),
        ("time (min)", "min"),
        ("time in hours", "h"),
        ("day", "d"),
        ("time (s)", None),
        ("time_of_day", None),
        ("times", None),
    ],
)
def test_the_unit_in_a_name_lasts_through_sorting(name, unit, write, tiny_limits):
    path = write(f"u,v,{name}\n" + "".join(f"a,b,{i * 37 % 1000}\n" for i in range(1000)))
    assert {batch.named_unit for batch in read_contacts(path).batches()} == {unit}


def test_a_named_unit_is_not_taken_for_seconds(write):
    path = write("u,v,time_ms\na,b,0\na,b,6000\n")
    with pytest.raises(SettingsError, match="--time-unit ms"):
        list(maximal_cliques(path, "5s"))
    assert len(list(maximal_cliques(path, "5s", time_unit="ms"))) == 2


@pytest.mark.parametrize(
    "texts", [("a,b,1710400000\n", "a,b,1710400000000\n"), ("u,v,time_s\na,b,1\n", "u,v,time_ms\na,b,5\n")]
)
def test_files_in_different_units_are_not_merged(texts, write):
    with pytest.raises(ContactError, match=r"one count s and those of .*two count ms"):
        read([write(texts[0], "one"), write(texts[1], "two")])
