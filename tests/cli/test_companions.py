"""`stream-cliques companions` and `companion_table`."""

from collections import Counter, defaultdict
from itertools import combinations, permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import SettingsError, companion_table, gatherings
from tests.cli.test_gatherings import DAY, write_log
from tests.cli.test_replay import OFFICE, parsed

LOGS = st.lists(st.tuples(*[st.sampled_from("abcde")] * 2, st.integers(0, 25)), max_size=60)


@given(LOGS, st.integers(1, 6), st.integers(1, 2), st.integers(-1, 12), st.integers(13, 27))
def test_each_second_together_counts_once(rows, delta, gamma, since, until):
    rows.sort(key=lambda row: row[2])
    seconds, shared = defaultdict(set), Counter()
    for gathering in gatherings(rows, delta, gamma, min_size=2):
        for (a, stay), (b, other) in permutations(gathering.attendance.items(), 2):
            start, end = max(stay[0], other[0], since), min(stay[1], other[1])
            if start <= end and start < until:
                seconds[a, b].update(range(start, min(end, until)))
                shared[a, b] += 1
    distinct = {(*pair, t) for u, v, t in rows for pair in ((u, v), (v, u)) if u != v and since <= t < until}
    direct = Counter((u, v) for u, v, _ in distinct)
    expected = {
        pair: (round(len(seconds[pair]) / 60, 4), shared[pair], direct[pair]) for pair in shared + direct
    }
    for member in None, "a":
        found = companion_table(rows, delta, gamma, since=since, until=until, member=member).to_pylist()
        assert {(a, b): tuple(rest) for a, b, *rest, _direct, _contact in map(dict.values, found)} == {
            pair: figures for pair, figures in expected.items() if member in (None, pair[0])
        }


@given(
    st.lists(
        st.tuples(*[st.sampled_from("abcd")] * 2, st.integers(0, 20), st.integers(0, 9)),
        min_size=1,
        max_size=15,
    ),
    st.integers(1, 3),
    st.integers(-1, 12),
)
def test_lasting_contacts_give_the_companions_of_the_plain_ones_that_they_stand_for(rows, step, since):
    rows = [("a", "b", 0, 0), *((u, v, start, start + length) for u, v, start, length in rows)]
    plain = [(u, v, t) for u, v, start, end in rows for t in range(start - start % step, end + 1, step)]
    keywords = {"delta": 2 * step, "step": step, "since": since, "until": 22}
    columns = dict(zip(("u", "v", "t", "end"), map(list, zip(*rows, strict=True)), strict=True))
    assert companion_table(columns, **keywords) == companion_table(
        sorted(plain, key=lambda row: row[2]), **keywords
    )


def test_the_example_day_with_a_range_of_dates(command):
    table = command(
        "companions", *DAY, "--member", "Amara", "--until", "2026-03-10 11:20", "--format", "table"
    ).out
    assert table.splitlines()[0].split() == [
        "member",
        "companion",
        "contact_minutes",
        "minutes",
        "direct_minutes",
        "gatherings",
        "contacts",
    ]
    minutes = {row.split()[1]: float(row.split()[3]) for row in table.splitlines()[1:]}
    # She stood with five others for 12 minutes from 09:15, and sat with Jonas from 11:10.
    assert {name for name in minutes if minutes[name] > 8} == {
        "Bo",
        "Carmen",
        "Dmitri",
        "Elif",
        "Farid",
        "Jonas",
    }
    assert max(minutes.values()) <= 12
    assert list(minutes.values()) == sorted(minutes.values(), reverse=True)
    assert "nobody has a companion" in command("companions", *DAY, "--member", "amara").err


@pytest.mark.parametrize(
    ("zero", "per_second", "options"),
    [
        (1773130500, 1, []),
        (1773130500, 1000, ["--time-unit", "ms"]),
        (900, 1, ["--origin", "2026-03-10 08:00"]),
        (1773130500 - 3600, 1, ["--timezone", "Europe/Paris"]),
    ],
)
def test_dates_choose_among_times_that_are_numbers(command, tmp_path, zero, per_second, options):
    log = write_log(tmp_path / "log", [(1, 2, (zero + 60 * minute) * per_second) for minute in range(11)])
    call = "companions", log, "--delta", "1m", "--member", 1, "--since", "2026-03-10 08:22", *options
    assert [(row["minutes"], row["contacts"]) for row in parsed(command(*call).out)] == [(3, 4)]


@pytest.mark.parametrize(("column", "minutes"), [("time_min", 120), ("time_ms", 0.002), ("time", 2)])
def test_minutes_follow_the_unit_that_the_column_names(column, minutes):
    table = companion_table({"u": ["a", "a"], "v": ["b", "b"], column: [0, 120]}, 120)
    assert table["minutes"].to_pylist() == [minutes] * 2


def test_a_scan_that_is_logged_twice_across_batches_counts_once(tmp_path):
    scan = [(u, v, 0) for u, v in combinations(range(370), 2)]
    assert set(companion_table(scan * 2, 1, member=7)["contacts"].to_pylist()) == {1}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"since": 5}, "same form"),
        ({"since": "soon"}, "no time"),
        ({"since": "2026-03-10", "until": "2026-03-10"}, "means its midnight"),
    ],
)
def test_a_wrong_range_is_refused(keywords, message):
    with pytest.raises(SettingsError, match=message):
        companion_table(OFFICE, "5m", **keywords)
