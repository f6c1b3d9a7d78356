import csv
import hashlib
import random
from itertools import combinations

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import CliqueStream, GatheringStream, StateError, gatherings, read_contacts
from tests.conftest import ROOT
from tests.gathering_definition import chains_of
from tests.strategies import gathering_logs, gathering_options, logs, pushed, turning_fractional

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")


def fields(each):
    return each.ended, each.start, each.members, each.end, each.formed, each.peak, each.attendance


def check_against_definition(contacts, options, min_size, engine):
    chains = [chain for chain in chains_of(contacts, **options) if chain.is_reported(min_size)]
    chains.sort(key=lambda chain: chain.fields[:3])
    stream, found = GatheringStream(**options, min_size=min_size, engine=engine), []
    step = 1 if options["step"] is None else options["step"]
    for u, v, t in (contact for contact in contacts if contact[0] != contact[1]):
        found += stream.push(u, v, t)
        origin = next(t for u, v, t in contacts if u != v)
        now = t - (t - origin) % step if step else t
        assert len(found) == sum(chain.fields[0] + step < now for chain in chains), "not at its moment"
    found += stream.close()
    assert list(map(fields, found)) == [chain.fields for chain in chains]
    id_of = {chain: each.id for chain, each in zip(chains, found, strict=True)}
    assert len(set(id_of.values())) == len(found)
    for chain, each in zip(chains, found, strict=True):
        for other, name in (chain.split_from, each.split_from), (chain.merged_into, each.merged_into):
            assert (name is None) == (other is None)
            assert name == id_of[other] if other in id_of else name not in id_of.values()


@given(gathering_logs(), gathering_options(), st.sampled_from([2, 3, 3, 4]))
def test_gatherings_are_those_of_the_definition_at_their_moment(engine, contacts, options, min_size):
    check_against_definition(contacts, options, min_size, engine)


@pytest.mark.parametrize("seed", range(4))
def test_graphs_near_the_threshold_of_percolation_split_and_merge_rightly(engine, seed):
    chance = random.Random(seed)
    contacts = [(*chance.sample(range(22), 2), t) for t in range(40) for _ in range(chance.randrange(40))]
    check_against_definition(contacts, {"delta": 3, "gamma": 1, "step": seed % 2}, 3, engine)


@given(turning_fractional(gathering_logs()), gathering_options(), st.data())
def test_neither_saving_nor_batching_nor_the_engine_changes_anything(engine, contacts, options, data):
    options["min_size"] = 2
    expected = list(gatherings(contacts, **options, engine="python"))
    stream, found = GatheringStream(**options, engine=engine), []
    for contact in contacts:
        found += stream.push(*contact)
        if data.draw(st.integers(0, 5)) == 0:
            before = stream.groups()
            stream = GatheringStream.from_bytes(stream.to_bytes(), engine=engine)
            assert stream.groups() == before
    assert found + stream.close() == expected
    if contacts:
        us, vs, ts = zip(*contacts, strict=True)
        table = pa.Table.from_batches(
            pa.table({"u": us, "v": vs, "t": ts}).to_batches(data.draw(st.integers(1, 60)))
        )
        assert list(gatherings(table, **options, engine=engine)) == expected


def test_two_rooms_that_a_pair_has_joined_part_again(engine):
    rooms = range(70), range(100, 140)
    contacts = [(u, v, t) for t in range(5) for room in rooms for u, v in combinations(room, 2)]
    contacts += [(u, v, 2) for u, v in ((0, 100), (1, 100), (0, 101))]
    found = list(gatherings(sorted(contacts, key=lambda contact: contact[2]), 0, engine=engine))
    assert [(each.peak, each.formed, each.ended) for each in found] == [(40, 0, 1), (110, 0, 4), (40, 3, 4)]
    assert found[0].merged_into == found[1].id == found[2].split_from


def test_an_open_gathering_keeps_the_labels_of_those_who_have_left(engine):
    stream = GatheringStream(2, engine=engine)
    pushed(stream, [(u, v, t) for t in range(30) for u, v in combinations(("a", "b", f"guest {t}"), 2)])
    (one,) = stream.groups()
    assert one.present == ("a", "b", "guest 26", "guest 27", "guest 28")
    assert stream.close()[0].attendance["guest 3"] == (3, 3)


def test_a_saved_clique_stream_is_not_mistaken_for_gatherings():
    with pytest.raises(StateError, match="CliqueStream"):
        GatheringStream.from_bytes(CliqueStream(5).to_bytes())


def test_the_example_day_has_its_five_meetings(engine):
    found = gatherings(ROOT / "examples" / "office-day.csv", "5m", 3, step=20, engine=engine)
    assert [each.peak for each in found] == [6, 3, 4, 3, 8]


def test_the_public_logs(shared, engine):
    with (shared / "data" / "expected_gatherings.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    for row in rows if engine == "native" else rows[:2]:
        log = read_contacts(shared / "data" / row["file"], columns="t,u,v")
        found = list(
            gatherings(log, int(row["delta"]), int(row["gamma"]), step=int(row["step"]), engine=engine)
        )
        lines = sorted(" ".join(map(str, (each.start, each.end, *each.members))) for each in found)
        digest = hashlib.sha256("\n".join(lines).encode()).hexdigest()[:16]
        expected = int(row["gatherings"]), int(row["largest_peak"]), row["digest"]
        assert (len(found), max(each.peak for each in found), digest) == expected


@pytest.mark.parametrize("per_instant", [1, 40, 150])
@pytest.mark.parametrize("engine", ["native"], indirect=True)
def test_the_native_short_cuts_for_large_parts_and_leaves_change_nothing(engine, per_instant):
    chance = random.Random(per_instant)
    people = [*range(50), *[0] * 6, *range(100, 112)]
    contacts = [(*chance.sample(people, 2), row // per_instant) for row in range(1500)]
    found = (list(gatherings(contacts, 450 // per_instant, min_size=2, engine=e)) for e in (engine, "python"))
    assert next(found) == next(found)


@given(logs(max_nodes=12, max_time=16, max_size=50), gathering_options(), st.sampled_from([2, 3, 4]))
def test_chains_are_those_of_the_definition_at_their_moment(engine, contacts, options, min_size):
    check_against_definition(contacts, options | {"chain": True}, min_size, engine)


@pytest.mark.parametrize(("nodes", "most_an_instant"), [(30, 9), (70, 22), (25, 100)])
def test_long_and_dense_chains_split_and_merge_rightly(engine, nodes, most_an_instant):
    chance = random.Random(nodes)
    counts = [chance.randrange(most_an_instant) * (t % 9 < 6) for t in range(25)]
    contacts = [(*chance.sample(range(nodes), 2), t) for t, count in enumerate(counts) for _ in range(count)]
    check_against_definition(contacts, {"delta": 2, "gamma": 1, "step": nodes % 2, "chain": True}, 2, engine)


@given(gathering_logs(), st.integers(0, 3), st.integers(2, 4), st.integers(-9, 9), st.booleans(), st.data())
def test_an_aligned_grid_and_chains_survive_a_restore(engine, contacts, steps, step, align, chain, data):
    options = {"delta": steps * step, "step": step, "align": align, "chain": chain}
    expected = sorted(each.fields for each in chains_of(contacts, **options) if each.is_reported(3))
    cut = data.draw(st.integers(0, len(contacts)))
    stream = GatheringStream(**options, engine=engine)
    found = pushed(stream, contacts[:cut])
    stream = GatheringStream.from_bytes(stream.to_bytes(), engine=engine)
    assert list(map(fields, found + pushed(stream, contacts[cut:]) + stream.close())) == expected
    if contacts:
        table = pa.table(dict(zip("uvt", zip(*contacts, strict=True), strict=True)))
        assert list(map(fields, gatherings(table, **options, engine=engine))) == expected
