"""Crowds with exponentially many cliques, full rooms, hubs, and searches that are given up."""

import random
import signal
from itertools import combinations

import pytest

from stream_cliques import Clique, CliqueStream, TooManyCliquesError, maximal_cliques
from stream_cliques.engine import engine_class
from stream_cliques.engine.contract import NEVER, Found, Parameters, values
from tests.strategies import as_set, pushed, streamed


def trios(count, time=0):
    """Every pair from two different trios: 3**count cliques."""
    return [(u, v, time) for u, v in combinations(range(3 * count), 2) if u // 3 != v // 3]


def test_an_instant_past_the_limit_is_refused_and_the_stream_goes_on(engine):
    stream = CliqueStream(5, max_cliques=1000, engine=engine)
    pushed(stream, [("early", "pair", -1), *trios(20), ("later", "pair", 3)])
    with pytest.raises(TooManyCliquesError, match=r"1,000 cliques share the instant 5.*min_size") as caught:
        stream.push("a", "b", 20)
    assert caught.value.times == (5,)
    assert stream.close() == [
        Clique(("early", "pair"), -6, 4),
        Clique(("later", "pair"), -2, 8),
        Clique(("a", "b"), 15, 25),
    ]


def test_the_default_limit_refuses_twenty_trios():
    with pytest.raises(TooManyCliquesError, match="2,000,000"):
        list(maximal_cliques(trios(20), 5, jobs=1))


def test_the_limit_itself_is_allowed(engine):
    assert len(streamed(trios(4), delta=1, max_cliques=81, engine=engine)) == 81
    with pytest.raises(TooManyCliquesError):
        streamed(trios(4), delta=1, max_cliques=80, engine=engine)


def test_min_size_bounds_the_search(engine):
    assert streamed(trios(20), delta=1, min_size=21, engine=engine) == []


def test_an_instant_too_large_to_hold_unchecked_is_counted_and_searched_again(engine):
    searcher = engine_class(engine)(Parameters(delta=0, max_held_members=10))
    searcher.advance(0, NEVER)
    for u, v, _ in trios(4):
        searcher.add(u, v)
    searcher.advance(NEVER, NEVER)
    members = values(Found(*searcher.take_cliques()).members, "I")
    assert len({frozenset(members[i : i + 4]) for i in range(0, len(members), 4)}) == len(members) // 4 == 81


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
def test_ctrl_c_gives_up_one_search_and_nothing_else(engine):
    stream = CliqueStream(5, max_cliques=None, engine=engine)
    pushed(stream, [*trios(30), ("later", "pair", 3)])
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.2)
    try:
        with pytest.raises(KeyboardInterrupt):
            stream.push("a", "b", 20)
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert stream.close() == [Clique(("later", "pair"), -2, 8), Clique(("a", "b"), 15, 25)]


def test_a_full_room_gives_its_one_clique(engine):
    contacts = [(u, v, 0) for u, v in combinations(range(300), 2)]
    assert streamed(contacts, delta=5, engine=engine) == [Clique(tuple(range(300)), -5, 5)]


@pytest.mark.slow
def test_a_room_that_fills_one_by_one(engine):
    contacts = [(u, v, v) for v in range(100) for u in range(v)]
    expected = [Clique(tuple(range(100)), 1, 99)]
    assert streamed(contacts, delta=500, clip=True, engine=engine) == expected
    found = streamed(contacts, delta=500, engine=engine)
    assert [c for c in found if c.end == 501] == [
        Clique(tuple(range(v + 1)), v - 500, 501) for v in range(1, 100)
    ]


@pytest.mark.slow
def test_two_hubs_with_thousands_of_common_neighbours():
    """Past its widest bitset the native engine splits a neighbourhood. The Python engine never does."""
    rng = random.Random(2)
    contacts = [("hub", "twin", 0)]
    for tag in range(2300):
        contacts += [(hub, tag, rng.randrange(6)) for hub in ("hub", "twin")]
        contacts += [(tag, (tag + gap) % 2300, rng.randrange(6)) for gap in (1, 2) if rng.random() < 0.6]
    contacts.sort(key=lambda contact: contact[2])
    for keywords in {}, {"min_size": 4}, {"min_duration": 17}:
        expected = as_set(streamed(contacts, delta=10, engine="python", **keywords))
        assert max(len(members) for members, _, _ in expected) == 5
        assert as_set(streamed(contacts, delta=10, **keywords)) == expected


def test_the_reference_refuses_a_crowd_that_it_could_never_finish():
    with pytest.raises(TooManyCliquesError, match="Use the native engine"):
        list(maximal_cliques(trios(20), 5, engine="reference"))


@pytest.mark.parametrize("seed", range(25))
def test_the_engines_agree_on_logs_too_large_for_brute_force(engine, seed):
    """Skewed activity gives hubs beside sparse nodes, which reaches the native engine's shortcuts."""
    rng = random.Random(seed)
    nodes, skew, span = rng.choice([14, 40, 300]), rng.choice([1, 2, 4]), rng.choice([6, 40, 200])
    contacts = [(*(int(nodes * rng.random() ** skew) for _ in "uv"), rng.randrange(span)) for _ in range(900)]
    contacts.sort(key=lambda contact: contact[2])
    delta, gamma = rng.choice([2, 5, 20]), rng.choice([1, 1, 2])
    size, duration = rng.choice([2, 2, 3, 4, 5, 6]), rng.choice([0, 0, delta + 2])
    everything = streamed(contacts, delta=delta, gamma=gamma, engine="python")
    expected = [clique for clique in everything if clique.size >= size and clique.duration >= duration]
    assert (
        streamed(contacts, delta=delta, gamma=gamma, min_size=size, min_duration=duration, engine=engine)
        == expected
    )
