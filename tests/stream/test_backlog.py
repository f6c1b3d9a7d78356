"""`Stream.feed` takes a backlog by whole columns, and must do just what pushing each contact does."""

from datetime import UTC, datetime, timedelta
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import Clique
from stream_cliques.engine import choose_engine
from stream_cliques.model.batch import Batch, Contact
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import INT, UNIT, read_time
from stream_cliques.search.findings import Findings
from stream_cliques.stream import saved
from stream_cliques.stream import stream as module
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.stream import Stream
from tests.live.helpers import random_log
from tests.strategies import logs, options, streamed

NOON = datetime(2026, 3, 10, 12)


def new_stream(keywords, lateness=0, engine=None):
    gate = Gate(Settings.read(**keywords), read_time(lateness)[0])
    return Stream(gate, choose_engine(engine), Findings(formed=True))


def batches(log):
    return Batch.from_rows([Contact(u, v, *read_time(t)) for u, v, t in log])


def results(stream, log, cuts, fewest):
    found = []
    with mock.patch.object(module, "FEWEST_IN_A_BLOCK", fewest):
        for start, stop in zip([0, *cuts], [*cuts, len(log)], strict=True):
            left_out = [stream.feed(contacts) for contacts in batches(log[start:stop])]
            stream.work()
            found.append(
                repr((left_out, stream.take_results(), stream.counts, stream.reached, stream.newest))
            )
    stream.close()
    stream.work()
    return found, repr(stream.take_results())


@given(
    logs(),
    options(),
    st.lists(st.integers(0, 60), max_size=4).map(sorted),
    st.sampled_from(
        [
            lambda t: t,
            float,
            lambda t: t / 4,
            lambda t: t * 0.1 + 1.7e9,
            lambda t: t % 9,
            lambda t: t * 2**58,
            lambda t: NOON + timedelta(seconds=t),
            lambda t: NOON.astimezone(UTC) + timedelta(seconds=t * 0.75),
        ]
    ),
    st.sampled_from([1, 1000]),
    st.sampled_from([None, "python"]),
    st.sampled_from([0, 0, 0.5, 2, 9]),
    st.randoms(use_true_random=False),
)
def test_the_short_cut_changes_nothing(log, keywords, cuts, respelled, max_cliques, engine, lateness, rng):
    log = [(str(u), str(v), respelled(t)) for u, v, t in log]
    log.sort(key=lambda contact: read_time(contact[2])[0] / UNIT + rng.uniform(0, 1.2 * lateness))
    quick, plain = (new_stream({**keywords, "max_cliques": max_cliques}, lateness, engine) for _ in range(2))
    assert results(quick, log, cuts, 2) == results(plain, log, cuts, 1000)


@pytest.mark.parametrize("step", [None, 5])
@pytest.mark.parametrize("spelled", [int, lambda t: t + 0.5, lambda t: NOON + timedelta(seconds=t)])
def test_the_short_cut_takes_an_ordered_backlog(step, spelled):
    stream = new_stream({"delta": 5, "step": step})
    stream.feed(*batches([(u, v, spelled(t)) for u, v, t in random_log(100)]))
    assert len(stream.queue[-1]) == 99


@given(logs(), options(), st.integers(0, 60))
def test_numbers_as_nodes_give_what_a_table_of_labels_gives(contacts, keywords, restart):
    """The first part is saved by a stream that knew the numbers by its table, as one of format 1 did."""
    engine = choose_engine(None)
    contacts = [(2**31 - 3 + u if u == 5 else 10 * u, 10 * v, t) for u, v, t in contacts]
    expected = streamed([(str(u), str(v), t) for u, v, t in contacts], **keywords)
    stream, found = Stream(Gate(Settings.read(**keywords), 0), engine, Findings()), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stream_cliques.stream.stream.FEWEST_IN_A_BLOCK", 2)
        for first in range(0, len(contacts), 7):
            if first <= restart < first + 7:
                stream = saved.SavedStream(saved.encode(stream)).opened(
                    engine, Findings(has_text_labels=True)
                )
            us, vs, times = zip(*contacts[first : first + 7], strict=True)
            stream.feed(Batch(pa.array(us), pa.array(vs), np.array(times), 0, INT, text_labels=True))
            stream.work()
            found += stream.take_results().cliques
    stream.close()
    stream.work()
    assert [Clique(*row[:3]) for row in found + stream.results.cliques] == expected
