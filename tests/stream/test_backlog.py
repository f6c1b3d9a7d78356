from datetime import UTC, datetime, timedelta
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques.live.finder import Finder
from stream_cliques.model.times import UNIT, read_time
from stream_cliques.stream import bulk
from tests.live.helpers import random_log
from tests.strategies import logs, options

NOON = datetime(2026, 3, 10, 12)


def results(log, cuts, keywords, fewest):
    finder, found = Finder(keywords, with_formed=True), []
    with mock.patch.object(bulk, "FEWEST_ROWS", fewest):
        for start, stop in zip([0, *cuts], [*cuts, len(log)], strict=True):
            finder.push(log[start:stop])
            found.append((repr(finder.take()), finder.counts, finder.reached, finder.newest))
    finder.close()
    return found, repr(finder.take())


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
    if rng.random() < 0.8:  # a self-contact rules the short cut out
        log = [contact for contact in log if contact[0] != contact[1]]
    log = [(str(u), str(v), respelled(t)) for u, v, t in log]
    log.sort(key=lambda contact: read_time(contact[2])[0] / UNIT + rng.uniform(0, 1.2 * lateness))
    keywords = {**keywords, "max_cliques": max_cliques, "engine": engine, "lateness": lateness}
    assert results(log, cuts, keywords, 2) == results(log, cuts, keywords, 1000)


@pytest.mark.parametrize("step", [None, 5])
@pytest.mark.parametrize("spelled", [int, lambda t: t + 0.5, lambda t: NOON + timedelta(seconds=t)])
def test_the_short_cut_takes_an_ordered_backlog(step, spelled):
    finder = Finder({"delta": 5, "step": step}, with_formed=False)
    log = [(u, v, spelled(t)) for u, v, t in random_log(100)]
    finder.push(log[:1])
    assert bulk.feed_all_but_last(finder.stream, log[1:])
    assert finder.counts.used + finder.counts.repeats == 99
