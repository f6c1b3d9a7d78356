"""The batch path and the reference against the definition and a stream, for any batching and cuts."""

from itertools import count, pairwise
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import maximal_cliques
from stream_cliques.engine import choose_engine
from stream_cliques.engine.contract import Reporting
from stream_cliques.model.batch import Batch
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import FLOAT
from stream_cliques.replay.jobs.clique_search import CliqueSearch
from stream_cliques.replay.jobs.cliques import unchanged
from stream_cliques.replay.jobs.selection import CliqueSelection
from stream_cliques.replay.parallel.slices import Slice
from stream_cliques.replay.pieces import Cutter, batch_of
from stream_cliques.search.driver import Driver, Wanted
from tests.definition import brute_force
from tests.strategies import as_set, logs, options, streamed, turning_fractional

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")

# Own numbers, numbers that sort differently as text, and labels that must borrow a number.
LABELS = ["7", "10", "007", "a", "2147483648", "é", "2147483647", "0"]


def spelled(contacts):
    return [(LABELS[u], LABELS[v], t) for u, v, t in contacts]


def in_batches(contacts, cuts):
    """As a reader gives them: a batch of plain numbers holds integers."""
    for first, stop in pairwise([0, *sorted(cuts), len(contacts)]):
        if rows := contacts[first:stop]:
            us, vs, times = zip(*rows, strict=True)
            labels = pa.array(us + vs)
            if all(label.isdigit() and str(int(label)) == label for label in us + vs):
                labels = labels.cast(pa.int64())
            ticks = np.array([round(time * 100) for time in times])
            yield Batch(labels[: len(us)], labels[len(us) :], ticks, 2, FLOAT, True)


cuts = st.lists(st.integers(0, 60), max_size=12)


@given(logs(), options())
def test_the_reference_equals_the_definition(contacts, keywords):
    assert as_set(maximal_cliques(contacts, engine="reference", **keywords)) == brute_force(
        contacts, **keywords
    )


@given(turning_fractional(logs()), options())
def test_the_engines_equal_the_reference_when_times_turn_fractional(engine, contacts, keywords):
    assert streamed(contacts, engine=engine, **keywords) == list(
        maximal_cliques(contacts, engine="reference", **keywords)
    )


@given(turning_fractional(logs(max_nodes=8)), options(), cuts, st.sampled_from([1, 3]))
def test_any_batching_gives_what_a_stream_gives(contacts, keywords, cuts, jobs):
    contacts = spelled(contacts)
    search = CliqueSearch(Settings.read(**keywords), choose_engine(None), jobs)
    found = [
        clique
        for batch in search.results(in_batches(contacts, cuts), unchanged)
        for clique in batch.cliques()
    ]
    assert found == streamed(contacts, **keywords)
    assert search.totals.cliques == len(found)
    assert search.totals.max_size == max((clique.size for clique in found), default=0)


@given(turning_fractional(logs()), options(), cuts, st.booleans())
def test_slices_give_the_serial_result_for_any_cuts(engine, contacts, keywords, cuts, one_run_throughout):
    """Cuts fall inside runs and instants and closer than delta, and equal cuts make empty slices."""
    contacts = spelled(contacts)
    if one_run_throughout:
        contacts = sorted([*contacts, *(("x", "y", time) for time in range(26))], key=lambda row: row[2])
    cutter = Cutter(Settings.read(**keywords))
    scout, found = Driver(engine, Wanted(Reporting.NOTHING)), []
    bounds = list(pairwise([0, *sorted(cuts), 1000]))
    for first, stop in bounds:
        pieces = list(cutter.cut(in_batches(contacts[first:stop], [])))
        one = Slice(scout.state(), pieces, is_last=stop == 1000)
        for piece in pieces:
            scout.follow(piece)
        for raw in one.search(Driver(engine, Wanted(Reporting.CLIQUES))):
            found += batch_of(raw).cliques()
    assert found == streamed(contacts, engine=engine, **keywords)


def test_threads_give_the_serial_result_in_the_same_order(engine, monkeypatch):
    monkeypatch.setattr("stream_cliques.replay.parallel.opening.LEAST_SLICE_ROWS", 50)
    monkeypatch.setattr("stream_cliques.replay.parallel.opening.LEAST_SLICE_SECONDS", 0)
    rng = np.random.default_rng(1)
    columns = *rng.integers(9, size=(2, 6000)), np.sort(rng.integers(1500, size=6000))
    serial = list(maximal_cliques(columns, 6, engine=engine, jobs=1))
    assert max(clique.size for clique in serial) >= 5
    assert list(maximal_cliques(columns, 6, engine=engine, jobs=3)) == serial


@pytest.mark.slow
@pytest.mark.parametrize(
    ("is_lasting", "seconds_a_part", "jobs"), [(False, 0.015, 2), (True, 0.015, 1), (True, 0.5, 2)]
)
def test_lasting_contacts_move_to_threads_only_for_a_costlier_search(
    is_lasting, seconds_a_part, jobs, engine, monkeypatch
):
    ticking = count(step=seconds_a_part)
    monkeypatch.setattr(
        "stream_cliques.replay.parallel.opening.time", SimpleNamespace(thread_time=ticking.__next__)
    )
    monkeypatch.setattr("stream_cliques.replay.parallel.opening.LEAST_SLICE_ROWS", 5000)
    monkeypatch.setattr("stream_cliques.replay.jobs.clique_search.core_count", lambda: 2)
    times = np.arange(20_000)
    us, vs, ends = pa.array(times % 7), pa.array(times % 7 + 1), times + 3 if is_lasting else None
    search = CliqueSearch(Settings.read(delta=5), engine)
    list(search.results([Batch(us, vs, times, 0, FLOAT, True, ends=ends)], None))
    assert search.jobs_used == (jobs if engine == "native" else 1)


@given(logs(), options(), st.integers(1, 6), st.sampled_from(["size", "duration"]), cuts)
def test_top_keeps_the_best_and_their_ties(contacts, keywords, top, rank, cuts):
    contacts = spelled([(u, v, t + 0.5 * (t > 12)) for u, v, t in contacts])
    ranked = sorted(streamed(contacts, **keywords), key=lambda clique: -getattr(clique, rank))
    expected = [c for c in ranked if getattr(c, rank) >= getattr(ranked[:top][-1], rank)]
    batches = CliqueSearch(Settings.read(**keywords)).results(in_batches(contacts, cuts), unchanged)
    assert [c for batch in CliqueSelection((), top, rank).apply(batches) for c in batch.cliques()] == expected
    assert list(maximal_cliques(contacts, top=top, rank=rank, **keywords)) == expected


@given(logs(), options(), st.integers(0, 5))
def test_member_keeps_the_cliques_of_one_node(contacts, keywords, member):
    expected = [clique for clique in streamed(contacts, **keywords) if member in clique.members]
    assert list(maximal_cliques(contacts, member=member, **keywords)) == expected
    table = dict(zip("uvt", np.array(contacts, int).reshape(-1, 3).T, strict=True))
    assert list(maximal_cliques(table, member=member, **keywords)) == expected


def test_the_batch_path_forgets_labels_with_no_window(monkeypatch):
    monkeypatch.setattr("stream_cliques.model.labels.FEWEST_TO_SWEEP", 0)
    contacts = [(f"a{time}", f"b{time}", time) for time in range(5000)]
    pieces = list(Cutter(Settings.read(10)).cut(in_batches(contacts, range(0, 5000, 100))))
    assert max(len(piece.names.names) for piece in pieces) <= 600
