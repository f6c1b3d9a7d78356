"""The two engines give the same answers to the same calls, so the drivers' properties need try only one."""

import random
from array import array

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_cliques.engine import engine_class
from stream_cliques.engine.contract import (
    CHANGES,
    GATHERINGS,
    NEVER,
    RUNS,
    Found,
    Parameters,
    RuleKind,
    RuleParameters,
    Snapshot,
    rows_of,
    values,
)

pytest.importorskip("stream_cliques.engine._native", reason="needs the native engine")


@st.composite
def parameters(draw):
    step = draw(st.sampled_from([0, 1, 1, 2]))
    nodes = st.lists(st.integers(0, 6), min_size=1, max_size=3, unique=True)
    rules = [
        RuleParameters(
            kind,
            size=draw(st.integers(2, 4)),
            delay=draw(st.integers(0, 3)) * (step or 1),
            most_work=10**9,
            needs=draw(st.lists(nodes, max_size=1)),
            excluded=draw(st.just([]) | nodes),
            centres=draw(nodes) if kind == RuleKind.AROUND else [],
        )
        for kind in draw(st.lists(st.sampled_from(RuleKind), max_size=3))
    ]
    return Parameters(
        delta=draw(st.integers(0, 4)) * (step or 1),
        gamma=draw(st.sampled_from([1, 1, 2, 3])),
        step=step,
        min_size=draw(st.sampled_from([2, 2, 3])),
        count_repeats=draw(st.booleans()),
        report_formed=draw(st.booleans()),
        rules=rules,
        min_peak=draw(st.sampled_from([0, 2, 3])),
        chain=draw(st.booleans()),
    )


def as_sets(columns):
    found, members = Found(*columns), iter(values(columns[3], "I"))
    sets = [sorted(next(members) for _ in range(size)) for size in values(found.sizes, "I")]
    return sorted(zip(values(found.ends, "q"), values(found.starts, "q"), sets, strict=True))


def as_rows(tables):
    """Gatherings without the numbers of their rows, and with their members in any order."""
    if not tables:
        return []
    heads, *others = (sorted(rows_of(*each)) for each in zip(tables, GATHERINGS, strict=True))
    return [sorted((ended, peak, size) for *_, ended, peak, size, _ in heads), *others]


def without_stays(changes):
    """Each engine has its own names for them."""
    return sorted((instant, change, node) for change, instant, _, node in rows_of(changes, CHANGES))


def answers(engine):
    """All that it has to say now, without the orders that the contract leaves open."""
    return {
        "cliques": as_sets(engine.take_cliques()),
        "formed": as_sets(engine.take_formed()),
        "changes": [without_stays(table) for table in engine.take_changes()],
        "gatherings": as_rows(engine.take_gatherings()),
        "open gatherings": as_rows(engine.open_gatherings()),
        "runs": sorted(rows_of(engine.runs(), RUNS)),
        "nodes": set(values(engine.nodes(), "I")),
        "tally": tuple(engine.tally()),
    }


@settings(max_examples=settings().max_examples * 4)
@given(parameters(), st.integers())
def test_the_engines_answer_alike_and_go_on_from_each_others_snapshots(parameters, seed):
    rng, last = random.Random(seed), 2 + seed % 20
    contacts = [(rng.randrange(7), rng.randrange(7), rng.randrange(last)) for _ in range(rng.randrange(120))]
    contacts.sort(key=lambda contact: contact[2])
    names = ["native", "python"]
    engines = [engine_class(name)(parameters) for name in names]
    while contacts:
        size = rng.randint(1, 25)
        (us, vs, times), contacts = zip(*contacts[:size], strict=True), contacts[size:]
        ticks = array("q", [time * (parameters.step or 1) for time in times])
        for engine in engines:
            assert engine.feed(array("I", us), array("I", vs), ticks, 0, None, None) == len(ticks)
        assert answers(engines[0]) == answers(engines[1])
        if rng.random() < 0.4:
            snapshots = [Snapshot(*engine.snapshot()) for engine in reversed(engines)]
            engines = [engine_class(name)(parameters) for name in names]
            for engine, snapshot in zip(engines, snapshots, strict=True):
                engine.restore(snapshot)
                engine.advance(ticks[-1], NEVER)
    for engine in engines:
        assert engine.advance(1000, NEVER)
    assert answers(engines[0]) == answers(engines[1])
