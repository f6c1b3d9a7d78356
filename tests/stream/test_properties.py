"""Both engines against the definition, and the promises about when and in which order results come."""

import random
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import CliqueStream
from tests.definition import brute_force
from tests.strategies import as_set, logs, options, pushed, quiet_stream, streamed


@given(logs(), options())
def test_equals_the_definition(engine, contacts, keywords):
    cliques = streamed(contacts, engine=engine, **keywords)
    assert as_set(cliques) == brute_force(contacts, **keywords)
    order = [(clique.end, clique.start, clique.members) for clique in cliques]
    assert order == sorted(order)


@given(logs(max_nodes=8, max_time=8, max_size=120), options())
def test_equals_the_definition_in_dense_logs(engine, contacts, keywords):
    assert as_set(streamed(contacts, engine=engine, **keywords)) == brute_force(contacts, **keywords)


@given(logs(), options(clip=st.just(False)), st.randoms())
def test_each_clique_comes_at_the_promised_call(engine, contacts, keywords, rng):
    contacts = [contact for contact in contacts if contact[0] != contact[1]]
    step = 1 if keywords["step"] is None else keywords["step"]
    stream = quiet_stream(engine=engine, **keywords)
    due = brute_force(contacts, **keywords)

    def check(returned, time):
        time -= (time - contacts[0][2]) % (step or 1)
        expected = {clique for clique in due if time > clique[2] + step}
        assert as_set(returned) == expected
        due.difference_update(expected)

    previous = None
    for u, v, t in contacts:
        if previous is not None and rng.random() < 0.3:
            between = rng.randint(previous, t)
            check(stream.advance(between), between)
        check(stream.push(u, v, t), t)
        previous = t
    assert as_set(stream.close()) == due


@given(logs(), options(), st.randoms())
def test_the_order_of_ties_and_of_a_pair_changes_nothing(engine, contacts, keywords, rng):
    shuffled = [(v, u, t) if rng.random() < 0.5 else (u, v, t) for u, v, t in contacts]
    shuffled.sort(key=lambda contact: (contact[2], rng.random()))
    assert streamed(shuffled, engine=engine, **keywords) == streamed(contacts, engine=engine, **keywords)


@given(logs(), options(), st.sampled_from([-1000, 7, 1_700_000_000_123_456_789, -(2**63) + 100, 2**63 - 100]))
def test_shifting_times_only_shifts_the_result(contacts, keywords, shift):
    shifted = streamed([(u, v, t + shift) for u, v, t in contacts], **keywords)
    expected = {
        (members, start + shift, end + shift) for members, start, end in brute_force(contacts, **keywords)
    }
    assert as_set(shifted) == expected


@given(logs(), options())
def test_tenths_are_exact(contacts, keywords):
    keywords["step"] = keywords["step"] or 0
    tenths = {**keywords, **{name: keywords[name] / 10 for name in ("delta", "step", "min_duration")}}
    found = streamed([(u, v, t / 10) for u, v, t in contacts], **tenths)
    expected = brute_force(contacts, **keywords)
    assert as_set(found) == {
        (members, float(start / 10), float(end / 10)) for members, start, end in expected
    }


@given(logs(), options(), st.integers(0, 8), st.randoms())
def test_any_order_within_lateness_gives_the_sorted_result(contacts, keywords, lateness, rng):
    arrivals = sorted(contacts, key=lambda contact: contact[2] + rng.uniform(0, lateness))
    stream = quiet_stream(lateness=lateness, **keywords)
    assert pushed(stream, arrivals) + stream.close() == streamed(contacts, **keywords)
    counts = stream.counts
    assert (counts.late, counts.waiting) == (0, 0)
    assert counts.used + counts.repeats + counts.self_contacts == len(contacts)


@given(logs(), options(), st.integers(0, 4), st.randoms())
def test_late_contacts_are_reported_and_alter_nothing(contacts, keywords, lateness, rng):
    rng.shuffle(contacts)
    on_time, expected_late, late, newest = [], [], [], 0
    for contact in contacts:
        (expected_late if contact[2] < newest - lateness else on_time).append(contact)
        newest = max(newest, contact[2])
    stream = quiet_stream(lateness=lateness, on_late=lambda *c: late.append(c), **keywords)
    assert as_set(pushed(stream, contacts) + stream.close()) == brute_force(on_time, **keywords)
    assert late == expected_late
    assert stream.counts.late == len(late)


@given(logs(), options())
def test_formed_groups_close_and_cover_every_clique(engine, contacts, keywords):
    groups = []
    closed = as_set(streamed(contacts, engine=engine, on_formed=groups.append, **keywords))
    formed = {(members, start) for members, start, _ in as_set(groups)}
    assert len(formed) == len(groups)
    assert formed <= {(members, start) for members, start, _ in closed}
    for members, start, _ in closed:
        assert any(members <= larger and start == its_start for larger, its_start in formed)


@given(logs(), options(clip=st.just(False)))
def test_a_group_is_reported_by_the_first_call_past_its_forming(engine, contacts, keywords):
    keywords.update(step=None, min_duration=0)
    groups, previous = [], None
    stream = quiet_stream(engine=engine, on_formed=groups.append, **keywords)
    for u, v, t in contacts:
        stream.push(u, v, t)
        assert all(group.formed == previous == group.start + keywords["delta"] != t for group in groups)
        groups.clear()
        previous = t
    stream.close()
    assert all(group.formed == previous for group in groups)


@given(logs(), st.integers(0, 6), st.integers(1, 2), st.integers(0, 4))
def test_groups_are_the_maximal_sets_that_hold_now(engine, contacts, delta, gamma, pause):
    now = max((t for _, _, t in contacts), default=0) + pause
    stream = quiet_stream(delta=delta, gamma=gamma, engine=engine)
    pushed(stream, contacts)
    stream.advance(now)
    holding = {
        (members, start)
        for members, start, end in brute_force(contacts, delta, gamma)
        if start + delta <= now <= end
    }
    expected = {
        (members, start) for members, start in holding if not any(members < other for other, _ in holding)
    }
    assert {(frozenset(group.members), group.start) for group in stream.groups()} == expected


@given(logs(), options(), st.sampled_from([None, 3]), st.randoms())
def test_saving_and_restoring_anywhere_changes_nothing(engine, contacts, keywords, lateness, rng):
    contacts = [(u, v, t + 0.5 if t > 15 else t) for u, v, t in contacts]
    keywords["lateness"] = lateness
    expected_groups, groups, cliques = [], [], []
    expected = streamed(contacts, engine=engine, on_formed=expected_groups.append, **keywords)
    stream = quiet_stream(engine=engine, on_formed=groups.append, **keywords)
    for contact in contacts:
        cliques += stream.push(*contact)
        if rng.random() < 0.3:
            counts, other = stream.counts, rng.choice([engine, "python"])
            stream = CliqueStream.from_bytes(stream.to_bytes(), engine=other, on_formed=groups.append)
            assert stream.counts == counts
    assert cliques + stream.close() == expected
    assert groups == expected_groups


def crowded_room(size, rng):
    """All pairs of a room in long runs, with a few absent, late or early, and the room's cliques."""
    odd = rng.sample(range(size), 7)
    core = [node for node in range(size) if node not in odd]
    spans = {pair: (rng.randint(0, 2), rng.randint(1, 4)) for pair in combinations(odd, 2)}
    for node in odd:
        spans[node, "core"] = (rng.randint(0, 1), rng.randint(3, 4))
    small = [(u, v, t) for (u, v), (first, last) in spans.items() for t in range(first, last + 1)]
    small += [("core", "more core", t) for t in range(5)]
    small += [(u, "more core", t) for u, v, t in small if v == "core"]
    big = [(u, node, t) for u, v, t in small if v == "core" for node in core]
    big += [(u, v, t) for u, v, t in small if isinstance(v, int)]
    big += [(u, v, t) for u, v in combinations(core, 2) for t in range(5)]
    expected = {
        (members - {"core", "more core"} | frozenset(core) if "core" in members else members, start, end)
        for members, start, end in brute_force(small, 0)
    }
    return sorted(big, key=lambda contact: contact[2]), expected


@pytest.mark.slow
def test_neighbourhoods_wider_than_one_two_and_four_words(engine):
    rng = random.Random(1)
    for size in (65, 66, 67, 70, 130, 131, 135, 270):
        contacts, expected = crowded_room(size, rng)
        assert as_set(streamed(contacts, delta=0, engine=engine)) == expected


@given(logs(), options())
def test_the_short_ways_of_push_give_what_the_long_way_gives(contacts, keywords):
    quick, slow = (quiet_stream(**keywords) for _ in range(2))
    for place, contact in enumerate(contacts):
        assert quick.push(*contact) == slow._push(*contact)
        if place % 9 == 8:
            assert (quick.groups(), quick.counts, repr(quick)) == (slow.groups(), slow.counts, repr(slow))
    assert quick.close() == slow.close()
