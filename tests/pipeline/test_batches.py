"""The pipeline takes rows by whole columns, and must do just what pushing each contact does."""

import json
import sys
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import stream_cliques
from stream_cliques import Rule
from stream_cliques.model import labels
from stream_cliques.model.times import UNIT, read_time
from stream_cliques.pipeline import checkpoint
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW, closed, together
from tests.pipeline.test_state_machine import DAY, ROWS, RULES, SHAPES, as_message
from tests.strategies import logs, options, quiet_stream, streamed

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")

NOON = datetime(2026, 3, 10, 12)
CUTS = st.lists(st.integers(0, 60), max_size=6).map(sorted)
SPELLINGS = [
    lambda t: t,
    lambda t: t / 4 + 0.125,
    lambda t: t * 0.1 + 1.7e9 + 0.05,
    lambda t: t % 9,
    lambda t: NOON + timedelta(seconds=t),
    lambda t: NOON.astimezone(UTC) + timedelta(seconds=t * 0.75),
]


def cut(rows, cuts):
    return [rows[start:stop] for start, stop in pairwise([0, *cuts, len(rows)])]


def spans(cliques):
    return [(tuple(sorted(each.members)), each.start, each.end) for each in cliques]


@given(
    logs(),
    options(),
    CUTS,
    st.sampled_from(SPELLINGS),
    st.sampled_from(["native", "python"]),
    st.sampled_from([0, 0, 1, 2, 9]),
    st.randoms(use_true_random=False),
)
def test_batches_give_the_cliques_and_counts_of_pushes(log, keywords, cuts, spelled, engine, lateness, rng):
    log = [(str(u), str(v), spelled(t)) for u, v, t in log]
    log.sort(key=lambda contact: read_time(contact[2])[0] / UNIT + rng.uniform(0, 1.2 * lateness))
    keywords |= {"lateness": lateness, "engine": engine}
    stream = quiet_stream(**keywords)
    expected = [clique for contact in log for clique in stream.push(*contact)] + stream.close()
    feed = ByHand(**keywords, max_jump="off")
    for part in cut(log, cuts):
        feed.send(*part)
    assert sorted(closed(feed.finish())) == sorted(spans(expected))
    for name in "used", "repeats", "self_contacts", "late":
        assert feed.counts.get(name, 0) == getattr(stream.counts, name)


@given(logs(), options(), st.integers(0, 60))
def test_labels_that_are_numbers_give_what_any_labels_give(contacts, keywords, restart):
    """Numbers below 2**31 need no entry in the table of labels."""
    contacts = [(2**31 if u == 5 else 10 * u, 2**31 if v == 5 else 10 * v, t) for u, v, t in contacts]
    feed = ByHand(**keywords)
    feed.send(*contacts[:restart])
    events, feed = feed.events, feed.restarted()
    feed.send(*contacts[restart:])
    expected = streamed([(str(u), str(v), t) for u, v, t in contacts], **keywords)
    assert sorted(closed(events + feed.finish())) == sorted(spans(expected))


ARRIVALS = st.lists(st.tuples(st.sampled_from([0, 0, 1, 3, 45]), st.sampled_from("AB"), ROWS), max_size=60)


def messages_of(arrivals, shuffle=lambda: 0):
    time, messages = NOW - 900 * DAY, []
    for pause, site, (pair, room, _, state, length) in arrivals:
        time += pause
        messages.append(as_message((pair, room, -shuffle(), state, length), time, site=site))
    return messages


def events_by_site(parts, shape, **keywords):
    feed = ByHand(delta=8, by="site", events="all", rules=RULES, lateness=5, **SHAPES[shape], **keywords)
    for part in parts:
        feed.send(*part)
    events = feed.finish()
    assert "late" not in feed.counts
    return {site: [event for event in events if event["site"] == site] for site in "AB"}


@given(ARRIVALS, CUTS, st.sampled_from(list(SHAPES)), st.randoms(use_true_random=False))
def test_any_cut_into_batches_gives_each_site_the_same_events(arrivals, cuts, shape, rng):
    messages = messages_of(arrivals, lambda: rng.randint(0, 5))
    one_by_one = events_by_site([[each] for each in messages], shape)
    assert events_by_site(cut(messages, cuts), shape) == one_by_one


@given(ARRIVALS, st.sampled_from(list(SHAPES)))
def test_sweeping_the_table_of_labels_at_every_turn_changes_nothing(arrivals, shape):
    parts = [[each] for each in messages_of(arrivals)]
    expected = events_by_site(parts, shape)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(labels.Labels, "needs_sweep", True)
        assert events_by_site(parts, shape) == expected


@given(st.lists(st.tuples(st.integers(0, 9), ROWS), min_size=1, max_size=40), st.sampled_from(list(SHAPES)))
def test_every_label_in_a_checkpoint_lies_in_a_declared_field(arrivals, shape):
    feed = ByHand(delta=8, events="all", rules=RULES, alert_limit="1/20", idle=3, **SHAPES[shape])
    for pause, ((u, v), room, *rest) in arrivals:
        feed.wait(pause)
        feed.send(as_message(((f"§{u}", f"§{v}"), f"§{room}", *rest), int(NOW + feed.seconds)))
    data = feed.checkpoint() if feed.open_sites else b"{}"
    document = json.loads(data.partition(b"\n")[0])
    declared = checkpoint.NODE_FIELDS | checkpoint.DEVICE_FIELDS | checkpoint.PLACE_FIELDS
    found = [label for label in checkpoint.labels_in(document, declared) if "§" in label]
    assert len(found) == json.dumps(document, ensure_ascii=False).count("§")
    assert "§".encode() not in data.partition(b"\n")[2]


def test_the_way_of_a_good_message_that_gives_no_result_gains_no_files():
    feed = ByHand(delta=60, by="site", rules=[Rule("trio", size=3)], state="never-opened.db")
    messages = [
        json.dumps({"u": u, "v": v, "t": t, "site": "ward"}).encode()
        for u, v, t in together("ab", range(int(NOW), int(NOW) + 100))
    ]
    for message in messages[:-1]:
        feed.send(message)
        feed.wait(1)
    package, files = Path(stream_cliques.__file__).parent, set()
    sys.setprofile(lambda frame, *_: files.add(Path(frame.f_code.co_filename)))
    try:
        assert feed.send(messages[-1]) == []
    finally:
        sys.setprofile(None)
    ours = sorted(str(file.relative_to(package)) for file in files if file.is_relative_to(package))
    assert 5 < len(ours) <= 46, " ".join(ours)
