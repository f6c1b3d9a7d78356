"""Snapshots and the places of results, against a direct reading of their definitions."""

import json
from collections import Counter

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import SettingsError, gatherings, read_contacts, snapshot_table
from stream_cliques.model import last_seen
from tests.definition import expanded
from tests.gathering_definition import chains_of, nodes_of, parts_of
from tests.live.by_hand import ByHand
from tests.strategies import gathering_options, logs

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")

SIGHTINGS = st.lists(
    st.tuples(st.sampled_from("abcde"), st.sampled_from(["hall", "lab", "ward"]), st.integers(0, 25)),
    min_size=1,
    max_size=60,
).map(lambda rows: sorted(rows, key=lambda row: row[2]))
AS_SIGHTINGS = {"columns": "node=who,place=at,t=t", "within": 2}


def table(names, rows, batch=1000):
    whole = pa.table(dict(zip(names, zip(*rows, strict=True), strict=True)))
    return pa.Table.from_batches(whole.to_batches(batch))


def by_definition(
    contacts, rows, every, delta, gamma=1, step=None, count_repeats=False, chain=False, align=None
):
    """`rows` are each a node and a time."""
    contacts = [(min(u, v), max(u, v), t) for u, v, t, *_ in contacts if u != v]
    through = (contacts or rows)[0][-1] if align is None else align

    def rounded(t):
        return t - (t - through) % step if step else t

    contacts = [(u, v, rounded(t)) for u, v, t in contacts]
    found = []
    for now in range(through % every - 20 * every, 100, every):
        met = Counter(
            (u, v) for u, v, t in (contacts if count_repeats else set(contacts)) if now - delta <= t <= now
        )
        groups = [nodes_of(part) for part in parts_of({pair for pair in met if met[pair] >= gamma}, chain)]
        alone = {node for node, t in rows if now - delta <= rounded(t) <= now}.difference(*groups)
        found += [(now, sorted(group)) for group in [*groups, *([node] for node in alone)]]
    return sorted(found)


def listed(snapshots):
    rows = snapshots.to_pylist()
    assert [row["time"] for row in rows] == sorted(row["time"] for row in rows)
    assert all(row["size"] == len(row["members"]) for row in rows)
    return sorted((row["time"], row["members"]) for row in rows)


@given(
    logs().filter(len),
    gathering_options(),
    st.integers(1, 4),
    st.booleans(),
    st.sampled_from([None, 1, 7]),
    st.data(),
)
def test_snapshots_of_contacts(engine, contacts, options, strides, chain, align, data):
    options |= {"every": strides * (options["step"] or 1), "chain": chain, "align": align}
    expected = by_definition(contacts, [(node, t) for *pair, t in contacts for node in pair], **options)
    log = table("uvt", contacts, data.draw(st.sampled_from([1, 4, 1000])))
    assert listed(snapshot_table(log, engine=engine, **options)) == expected
    assert listed(snapshot_table(contacts, engine=engine, **options)) == expected


@given(logs(max_size=20).filter(len), st.integers(0, 3), st.integers(1, 2), st.integers(1, 3), st.data())
def test_snapshots_of_contacts_that_last(contacts, delta, gamma, every, data):
    is_up_down = data.draw(st.booleans())
    endings = st.sampled_from(["up", "down"]) if is_up_down else st.integers(0, 6)
    contacts = [("x", "y", 0, "up" if is_up_down else 1)] + [
        (str(u), str(v), t, data.draw(endings)) for u, v, t in contacts if u != v
    ]
    plain = expanded([(u, v, t, end if is_up_down else t + end, None) for u, v, t, end in contacts], 1)
    expected = by_definition(
        plain, [(node, row[2]) for row in plain for node in row[:2]], every, delta, gamma
    )
    ending = {"up_down" if is_up_down else "duration": "e"}
    found = snapshot_table(table("uvte", contacts), delta, gamma, every=every, **ending)
    assert listed(found) == expected


def place_of(members, sightings, since, until):
    """Where most were last seen. A tie goes to where they met most often, and then to where they met last."""
    last = [
        min(((-t, at) for who, at, t in sightings if who == member and t <= until))[1] for member in members
    ]
    leading = sorted({place for place in last if last.count(place) == max(map(last.count, last))})
    seen = {(t, who, at) for who, at, t in sightings if who in members and t <= until}
    meetings = [
        (at, t)
        for t, who, at in sorted(seen)
        if t >= since
        and any(b != who and there == at and (t - 2, "") <= (s, b) < (t, who) for s, b, there in seen)
    ]
    counts, latest = Counter(at for at, _ in meetings), dict(meetings)
    met = sorted(counts, key=lambda at: (at not in leading, -counts[at], -latest[at], at))
    return (met if met and len(leading) > 1 else leading)[0]


@given(SIGHTINGS, st.integers(0, 2), st.integers(1, 3))
def test_snapshots_of_sightings_have_those_alone_and_their_places(sightings, steps, step):
    log, options = (
        table(("who", "at", "t"), sightings, 7),
        {"delta": steps * step, "step": step, "every": step},
    )
    contacts = list(read_contacts(log, **AS_SIGHTINGS))
    found = snapshot_table(log, **AS_SIGHTINGS, **options)
    assert listed(found) == by_definition(contacts, [(who, t) for who, _, t in sightings], **options)
    for row in found.to_pylist():
        assert row["place"] == place_of(
            row["members"], sightings, row["time"] - steps * step, row["time"] + step - 1
        )


@given(SIGHTINGS, st.integers(0, 3), st.integers(1, 3), st.booleans(), st.data())
def test_a_gathering_is_where_its_last_members_were_at_its_end(sightings, steps, step, chain, data):
    log, options = (
        table(("who", "at", "t"), sightings, 3),
        {"delta": steps * step, "step": step, "chain": chain},
    )
    expected = sorted(
        (
            each.fields[1:4],
            place_of(nodes_of(each.part), sightings, each.fields[3], each.fields[3] + step - 1),
        )
        for each in chains_of(list(read_contacts(log, **AS_SIGHTINGS)), **options)
        if each.is_reported(3)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(last_seen, "_ROWS_BETWEEN_TIDYINGS", -100)
        found = list(gatherings(log, **AS_SIGHTINGS, **options))
        feed, events = ByHand(events="gathering", **AS_SIGHTINGS, **options), []
        for who, at, t in sightings:
            events += feed.send(json.dumps({"who": who, "at": at, "t": t}))
            feed = feed.restarted() if data.draw(st.integers(0, 9)) == 0 else feed
        feed.events = []
        events += feed.finish()
    assert sorted(((each.start, each.members, each.end), each.place) for each in found) == expected
    assert sorted(((e["start"], tuple(e["members"]), e["end"]), e["place"]) for e in events) == expected


def test_years_of_silence_are_passed_over():
    found = snapshot_table([("a", "b", 0), ("a", "b", 10**12)], delta=1, every=1)
    assert found["time"].to_pylist() == [0, 1, 10**12, 10**12 + 1]


def test_someone_alone_in_a_room_is_there_for_the_whole_stay():
    log = table(("who", "at", "t", "left"), [("a", "lab", 0, 30), ("b", "lab", 15, 22)])
    found = snapshot_table(log, 0, every=10, align=0, columns=AS_SIGHTINGS["columns"], end="left")
    assert listed(found) == [(0, ["a"]), (10, ["a"]), (20, ["a", "b"]), (30, ["a"])]
    assert set(found["place"].to_pylist()) == {"lab"}


@pytest.mark.parametrize("every", [0, 30])
def test_every_must_lie_on_the_grid(every):
    with pytest.raises(SettingsError, match="above 0 and a multiple of the step 20"):
        snapshot_table([("a", "b", 0)], 20, step=20, every=every)
