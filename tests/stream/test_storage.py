"""The engine's ways of storing the window and the graph change no result, and keep a saved stream small."""

from contextlib import contextmanager
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import CliqueStream, GatheringStream, gatherings
from stream_cliques.engine import contract
from tests.definition import brute_force, expanded
from tests.strategies import as_set, gathering_logs, gathering_options, logs, options, pushed, quiet_stream

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")

THRESHOLDS = st.fixed_dictionaries(
    {
        "MOST_DENSE_NODES": st.integers(0, 7),
        "FEWEST_TO_THIN": st.integers(1, 8),
        "THINNING_FACTOR": st.integers(1, 2),
    }
)


@contextmanager
def shrunk(thresholds):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in thresholds.items():
            patch.setattr(contract, name, value)
        yield


def with_restores(stream, contacts, every, engine):
    """With `every` at 1, the stream is saved on both sides of each switch of storage."""
    found = []
    for count, contact in enumerate(contacts, 1):
        found += stream.push(*contact)
        if count % every == 0:
            stream = type(stream).from_bytes(stream.to_bytes(), engine=engine)
    return found + stream.close()


@given(logs(max_nodes=9, max_time=12, max_size=90), options(), THRESHOLDS, st.sampled_from([1, 7, 1000]))
def test_cliques_across_the_switch_are_those_of_the_definition(engine, contacts, keywords, limits, every):
    with shrunk(limits):
        found = with_restores(quiet_stream(engine=engine, **keywords), contacts, every, engine)
    assert as_set(found) == brute_force(contacts, **keywords)


@given(gathering_logs(), gathering_options(), THRESHOLDS, st.sampled_from([1, 7, 1000]))
def test_gatherings_across_the_switch_are_the_same(engine, contacts, keywords, limits, every):
    expected = list(gatherings(contacts, **keywords, engine="python"))
    with shrunk(limits):
        assert with_restores(GatheringStream(engine=engine, **keywords), contacts, every, engine) == expected


def table_of_five(scans):
    return [(u, v, 20 * scan) for scan in range(scans) for u, v in combinations(range(5), 2)]


def saved_size(stream, contacts):
    pushed(stream, contacts)
    return len(stream.to_bytes())


def test_a_saved_clique_stream_follows_the_pairs_and_not_the_contacts(engine):
    short, long = (
        saved_size(CliqueStream(86_400, 3, engine=engine), table_of_five(scans)) for scans in (10, 2000)
    )
    assert long < short + 50 < 2000


def test_the_window_in_memory_follows_the_pairs(engine):
    with shrunk({"FEWEST_TO_THIN": 50}):
        stream = CliqueStream(86_400, 3, engine=engine)
        pushed(stream, table_of_five(500))
    assert 10 * 3 <= stream._stream.search.driver.engine.window_size() <= 4 * 10 * 3 + 1


def test_the_whole_window_that_gatherings_need_is_saved_compactly(engine):
    contacts = table_of_five(4000)
    stream = GatheringStream(86_400, 3, engine=engine)
    assert saved_size(stream, contacts) < 2 * len(contacts)
    assert GatheringStream.from_bytes(stream.to_bytes(), engine=engine).close() == stream.close()


@pytest.mark.parametrize("gamma", [20, 150, 400])
def test_lasting_contacts_whose_weights_keep_falling(engine, gamma):
    rows = [("a", "b", t, 2 * t + 5, 60 - t) for t in range(0, 60, 2)]
    stream = CliqueStream(8, gamma, engine=engine)
    found = [each for u, v, t, end, weight in rows for each in stream.push(u, v, t, end=end, weight=weight)]
    expected = brute_force(expanded(rows, 1), 8, gamma)
    assert as_set(found + stream.close()) == expected != set()
