"""CliqueStream by example: the rows of the definition, the types of times and labels, and bad input."""

import gc
import pickle
import weakref
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import combinations
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import Clique, CliqueStream, ContactError, OutOfOrderError, SettingsError, maximal_cliques
from tests.command import run_python
from tests.strategies import pushed, streamed

NOON = datetime(2026, 3, 10, 12)


def spans(times, engine, **keywords):
    return [(c.start, c.end) for c in streamed([("a", "b", t) for t in times], engine=engine, **keywords)]


@pytest.mark.parametrize(
    ("times", "keywords", "expected"),
    [
        ([1, 3], {"delta": 1}, [(0, 4)]),
        ([1, 3], {"delta": 1, "step": 0}, [(0, 2), (2, 4)]),
        ([1.0, 3.0], {"delta": 1}, [(0, 4)]),
        ([1, 3, 4.5, 7], {"delta": 1}, [(0, 4), (3.5, 5.5), (6, 8)]),
        ([0.5, 1, 4, 6], {"delta": 1}, [(-0.5, 2), (3, 5), (5, 7)]),
        ([1], {"delta": 100}, [(-99, 101)]),
        ([1, 5], {"delta": 100, "clip": True}, [(1, 5)]),
        ([1, 1], {"delta": 5, "gamma": 2}, []),
        ([1, 1], {"delta": 5, "gamma": 2, "count_repeats": True}, [(-4, 6)]),
        ([5, 6], {"delta": 0}, [(5, 6)]),
        ([0.1, 0.4], {"delta": 0.3, "gamma": 2}, [(0.1, 0.4)]),
        ([0.1, 0.1 + 0.2], {"delta": 0.2, "gamma": 2}, [(0.1, 0.3)]),
        ([3, 24, 42], {"delta": 20, "gamma": 2, "step": 20}, [(3, 23)]),
        ([1700000000.000001], {"delta": "1ms"}, [(1699999999.999001, 1700000000.001001)]),
        ([1700000000000], {"delta": "1s", "time_unit": "ms"}, [(1699999999000, 1700000001000)]),
        ([Decimal("0.25"), np.float32(0.3), np.int64(1)], {"delta": 0.05}, [(0.2, 0.35), (0.95, 1.05)]),
    ],
)
def test_the_definition_by_example(engine, times, keywords, expected):
    assert spans(times, engine, **keywords) == expected


@pytest.mark.parametrize(
    ("time", "duration"),
    [
        (7, 600),
        (7.0, 600.0),
        (NOON, timedelta(minutes=10)),
        (NOON.replace(tzinfo=UTC), timedelta(minutes=10)),
    ],
)
@pytest.mark.parametrize("delta", [300, "5m", "4m60s", timedelta(minutes=5), np.timedelta64(5, "m")])
def test_times_come_back_in_the_type_that_went_in(engine, time, duration, delta):
    (clique,) = streamed([("a", "b", time)], delta=delta, engine=engine)
    assert (clique.start, clique.end, clique.duration) == (time - duration / 2, time + duration / 2, duration)
    assert (type(clique.start), type(clique.end), type(clique.duration)) == (
        type(time),
        type(time),
        type(duration),
    )


def test_nanoseconds_survive(engine):
    time = pd.Timestamp("2026-03-10 12:00:00.000000007", tz="UTC")
    assert spans([time], engine, delta=1) == [(time - pd.Timedelta("1s"), time + pd.Timedelta("1s"))]


def test_the_repeated_hour_is_real_time(engine):
    first = datetime(2026, 10, 25, 2, 30, tzinfo=ZoneInfo("Europe/Paris"))
    (clique,) = streamed(
        [("a", "b", first), ("a", "b", first.replace(fold=1))], delta="1h", gamma=2, engine=engine
    )
    assert (clique.duration, clique.start.tzinfo, clique.end.fold) == (timedelta(hours=1), first.tzinfo, 1)


def test_labels_that_cannot_be_compared_have_a_stable_order(engine):
    labels = [None, 3, "a", ("x", 1), frozenset([1]), b"b"]
    found = [
        streamed([(u, v, 0) for u in order for v in order], delta=1, engine=engine)
        for order in (labels, labels[::-1])
    ]
    assert found[0] == found[1]
    assert [set(clique.members) for clique in found[0]] == [set(labels)]


@given(
    st.one_of(
        st.lists(labels, min_size=30, max_size=30, unique=True)
        for labels in (st.integers(0, 2**32 - 1), st.integers(), st.text(), st.floats(allow_nan=False))
    )
)
def test_many_cliques_of_one_instant_are_in_the_order_of_their_labels(labels):
    trios = [labels[first : first + 3] for first in range(0, 30, 3)]
    found = streamed([(*pair, 0) for trio in trios for pair in combinations(trio, 2)], delta=1)
    assert found == [Clique(members, -1, 1) for members in sorted(tuple(sorted(trio)) for trio in trios)]


def test_a_clique_is_an_immutable_value():
    clique = Clique(("a", "b"), 0.1, 0.4)
    assert (clique.size, clique.duration) == (2, 0.3)
    assert {clique, pickle.loads(pickle.dumps(clique))} == {Clique(("a", "b"), 0.1, 0.4)}
    with pytest.raises(AttributeError):
        clique.end = 5


def test_a_node_with_no_window_is_forgotten(engine):
    class Phone:
        pass

    stream, phone = CliqueStream(10, engine=engine), Phone()
    remembered = weakref.ref(phone)
    stream.push(phone, "gateway", 0)
    del phone
    assert remembered() is not None
    stream.advance(12)
    gc.collect()
    assert remembered() is None


def test_with_clip_a_run_past_the_last_contact_waits_for_the_end(engine):
    stream = CliqueStream(5, clip=True, engine=engine)
    pushed(stream, [("a", "b", 0), ("c", "d", 6)])
    assert stream.advance(100) == [Clique(("a", "b"), 0, 5)]
    assert stream.close() == [Clique(("c", "d"), 1, 6)]


def test_advancing_by_a_fraction_keeps_the_step_and_the_type(engine):
    stream = CliqueStream(1, engine=engine)
    assert (
        stream.push("a", "b", 1) + stream.advance(2.5) + stream.push("a", "b", 3) + stream.advance(5.0) == []
    )
    (clique,) = stream.advance(5.01)
    assert (clique.start, clique.end, type(clique.end)) == (0, 4, int)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"delta": -1}, "delta is -1, but must be a duration"),
        ({"delta": "5 parsecs"}, "'5 parsecs'.*5m"),
        ({"delta": float("nan")}, "delta is nan"),
        ({"delta": True}, "delta is True"),
        ({"delta": None}, "delta is None"),
        ({"gamma": 0}, "gamma is 0.*at least 1"),
        ({"gamma": -1.5}, "gamma is -1.5"),
        ({"gamma": 2**40}, "at most"),
        ({"step": 7}, "multiple of the step 7, such as 14"),
        ({"step": -1}, "step is -1"),
        ({"min_size": -1}, "min_size is -1"),
        ({"min_duration": "soon"}, "min_duration is 'soon'"),
        ({"max_cliques": 0}, "max_cliques is 0"),
        ({"time_unit": "h"}, "s, ms, us or ns"),
        ({"engine": "turbo"}, "native, python or reference"),
    ],
)
def test_bad_settings_are_refused_at_once(keywords, message):
    with pytest.raises(SettingsError, match=message):
        CliqueStream(**{"delta": 10, **keywords})
    with pytest.raises(SettingsError, match=message):
        maximal_cliques([], **{"delta": 10, **keywords})


@pytest.mark.parametrize(
    ("contact", "error", "message"),
    [
        (("a", "c", 4), OutOfOrderError, "4 came after 5.*lateness"),
        (("a", "c", float("nan")), ContactError, "nan is not a time"),
        (("a", "c", float("inf")), ContactError, "inf is not a time"),
        (("a", "c", "6"), ContactError, "'6' is not a time"),
        (("a", "c", pd.NaT), ContactError, "NaT is not a time"),
        (("a", "c", NOON), ContactError, "a date without a zone, but each earlier time was a number"),
        (("a", "c", 2**63), ContactError, "overflow"),
        (("a", "c", Decimal("10.000000000000000001")), ContactError, "overflow"),
        (("c", [], 5), ContactError, "hashable"),
        (("c", [], 50), ContactError, "hashable"),
        (("c", float("nan"), 5), ContactError, "nan cannot be a label"),
    ],
)
def test_a_bad_contact_leaves_the_stream_as_it_was(engine, contact, error, message):
    stream = CliqueStream(1, engine=engine)
    stream.push("a", "b", 5)
    with pytest.raises(error, match=message):
        stream.push(*contact)
    assert stream.push("a", "b", 7) + stream.close() == [Clique(("a", "b"), 4, 8)]
    assert stream.counts.used == 2


def test_units_are_never_guessed():
    with pytest.raises(SettingsError, match="--time-unit ms"):
        CliqueStream("5m").push("a", "b", 1_700_000_000_000)
    with pytest.raises(SettingsError, match="the times are dates"):
        CliqueStream("5m", time_unit="ms").push("a", "b", NOON)
    with pytest.raises(ContactError, match="with a zone"):
        pushed(CliqueStream("5m"), [("a", "b", NOON), ("a", "b", NOON.replace(tzinfo=UTC))])


def test_an_impossible_gamma_is_pointed_out():
    with pytest.warns(UserWarning, match="no clique is possible.*at most 16"):
        CliqueStream(300, 17, step=20)


def test_a_closed_stream_takes_nothing_more(engine):
    stream = CliqueStream(1, engine=engine)
    stream.push("a", "b", 1)
    assert (len(stream.close()), stream.close(), stream.groups()) == (1, [], [])
    with pytest.raises(ContactError, match="closed"):
        stream.push("a", "b", 1)


def test_maximal_cliques_is_lazy():
    contacts = iter([("a", "b", 0), ("a", "c", 10), ("a", "c", 11), "abc"])
    cliques = maximal_cliques(contacts, 1)
    assert next(cliques) == Clique(("a", "b"), -1, 1)
    assert next(contacts) == ("a", "c", 11)
    with pytest.raises(ContactError, match="'abc' is not a contact"):
        next(cliques)


def test_without_the_native_engine_python_runs_with_one_warning():
    done = run_python(
        "import sys; sys.modules['stream_cliques.engine._native'] = None\n"
        "from stream_cliques import CliqueStream\n"
        "print(CliqueStream(1).engine)\n"
        "print(CliqueStream(2).engine)"
    )
    assert done.stdout.split() == ["python", "python"]
    assert done.stderr.count("native engine is not built") == 1
