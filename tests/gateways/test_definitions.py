"""--strongest, --nearest and --until-next, against a direct reading of what they mean."""

import json
from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import maximal_cliques, read_contacts
from tests.live.by_hand import ByHand
from tests.live.helpers import closed

NODES, PLACES, LATENESS = st.sampled_from("abcd"), st.sampled_from(["lab", "hall", "away"]), 6
READINGS = st.sampled_from([-80, -60, -60, -40, 127, None])
COLUMNS = "node=who,place=where,t=t"


def written(folder, rows):
    path = folder.mktemp("log") / "log.jsonl"
    path.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    return path


def replayed(folder, rows, **keywords):
    found = maximal_cliques(read_contacts(written(folder, rows), **keywords), 4) if rows else []
    return sorted((each.members, each.start, each.end) for each in found)


def watched_with_restarts(rows, data, **keywords):
    """The rows come out of order within the lateness."""
    feed, events = ByHand(delta=4, lateness=LATENESS, max_jump="off", idle="off", **keywords), []
    delay_of = {t: data.draw(st.integers(0, LATENESS)) for t in sorted({row["t"] for row in rows})}
    for row in sorted(rows, key=lambda row: row["t"] + delay_of[row["t"]]):
        feed.send(json.dumps(row))
        if data.draw(st.integers(0, 5)) == 0:
            events, feed = events + feed.events, feed.restarted()
    events += feed.finish()
    assert feed.counts.keys().isdisjoint({"late", "rejected", "waiting"})
    return closed(events)


@given(
    st.lists(
        st.fixed_dictionaries({"t": st.integers(0, 30), "who": NODES, "where": PLACES, "level": READINGS}),
        min_size=1,
        max_size=30,
    ),
    st.sampled_from(["strongest", "nearest"]),
    st.integers(0, 9),
    st.data(),
)
def test_a_sighting_is_left_out_for_a_better_one_elsewhere(tmp_path_factory, rows, option, within, data):
    def merit(row):
        if row["level"] is None or (row["level"] == 127 and option == "strongest"):
            return float("-inf")
        return row["level"] if option == "strongest" else -row["level"]

    def beats(one, other):
        is_near = 2 * abs(one["t"] - other["t"]) <= within
        return (
            is_near
            and one["who"] == other["who"]
            and one["where"] != other["where"]
            and merit(one) > merit(other)
        )

    rows.sort(key=lambda row: row["t"])
    kept = [row for row in rows if not any(beats(other, row) for other in rows)]
    keywords = {"columns": COLUMNS, "within": within}
    expected = replayed(tmp_path_factory, kept, **keywords)
    assert replayed(tmp_path_factory, rows, **keywords, **{option: "level"}) == expected
    assert watched_with_restarts(rows, data, **keywords, **{option: "level"}) == expected


@given(
    st.lists(
        st.fixed_dictionaries({"t": st.integers(0, 40), "who": NODES, "where": PLACES}),
        max_size=25,
        unique_by=lambda row: (row["t"], row["who"]),
    ),
    st.data(),
)
def test_a_stay_lasts_until_its_nodes_next_row(tmp_path_factory, rows, data):
    rows = sorted(rows, key=lambda row: row["t"]) + [{"t": 50, "who": who, "where": "away"} for who in "abcd"]
    stays = [
        row
        | {"end": min(later["t"] for later in rows if later["who"] == row["who"] and later["t"] > row["t"])}
        for row in rows
        if row["where"] != "away"
    ]
    overlaps = [
        {"u": one["who"], "v": other["who"], "t": other["t"], "end": min(one["end"], other["end"])}
        for one, other in combinations(stays, 2)
        if one["where"] == other["where"] and one["who"] != other["who"] and other["t"] <= one["end"]
    ]
    expected = replayed(tmp_path_factory, overlaps, columns="u=u,v=v,t=t", end="end")
    keywords = {"columns": COLUMNS, "until_next": True, "ignore": "away"}
    assert replayed(tmp_path_factory, rows, **keywords) == expected
    assert watched_with_restarts(rows, data, **keywords) == expected
