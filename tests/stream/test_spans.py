"""Lasting contacts, ups and downs, weights and tight cliques, against their definitions."""

import itertools
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import CliqueStream, ContactError, GatheringStream, SettingsError, sweep
from stream_cliques.engine.contract import RuleKind
from stream_cliques.model.arrays import to_arrow
from stream_cliques.model.batch import DOWN, OPEN, WEIGHT_UNIT, Batch
from stream_cliques.model.labels import Labels
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import INT, UNIT
from stream_cliques.model.triples import read_end
from stream_cliques.replay.jobs.clique_search import CliqueSearch
from stream_cliques.replay.parallel import opening
from stream_cliques.search.findings import Findings, RuleSettings
from stream_cliques.search.scaler import Scaler
from stream_cliques.search.search import Search
from stream_cliques.stream import saved
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.stream import Stream
from tests.definition import brute_force, expanded
from tests.gathering_definition import chains_of
from tests.strategies import as_set, logs, options, quiet_stream, turning_fractional

ENGINES = st.sampled_from(["native", "python"])
WEIGHTS = st.sampled_from([None, Fraction(1, 10), Fraction(1, 2), Fraction(7, 10), 0, 1, 2])
LENGTHS = st.sampled_from([None, 0, 1, 1, 2, 3, 5, 9, "up", "down", "down"])


@st.composite
def cases(draw, weighted=st.booleans(), chosen=options()):  # noqa: B008
    """Rows of (u, v, t, end, weight), and settings that suit them."""
    keywords, is_weighted = draw(chosen) | {"tight": draw(st.booleans())}, draw(weighted)
    lasts = draw(st.integers(0, 3)) and not (is_weighted and keywords["step"] == 0)
    rows = []
    for u, v, t in draw(logs(max_nodes=5, max_size=40)):
        end = draw(LENGTHS) if lasts else None
        rows.append(
            (u, v, t, t + end if isinstance(end, int) else end, draw(WEIGHTS) if is_weighted else None)
        )
    if is_weighted:
        keywords["gamma"] = draw(st.sampled_from([Fraction(3, 10), Fraction(4, 5), 1, Fraction(3, 2), 3]))
        rows = [(*row[:4], 1 if row[4] is None and keywords["gamma"] % 1 else row[4]) for row in rows]
    elif lasts and keywords["step"] == 0:
        keywords["gamma"] = 1
    return rows, keywords


def expected_cliques(rows, keywords):
    if keywords["step"] != 0 or all(row[3] is None for row in rows):
        return brute_force(expanded(rows, keywords["step"] or 1), **keywords)
    # With no grid, a contact on every half unit is as good as one at every instant.
    doubled = [(u, v, 2 * t, 2 * end if isinstance(end, int) else end, w) for u, v, t, end, w in rows]
    scaled = {name: 2 * keywords[name] for name in ("delta", "min_duration")}
    return {
        (m, a / 2, b / 2) for m, a, b in brute_force(expanded(doubled, 1), **keywords | scaled | {"step": 1})
    }


def batches_of(rows, cuts):
    for first, stop in itertools.pairwise(sorted({0, len(rows), *(cut for cut in cuts if cut < len(rows))})):
        us, vs, times, ends, weights = zip(*rows[first:stop], strict=True)
        markers = {"up": OPEN, "down": DOWN}
        end_ticks = np.array(
            [t if e is None else markers.get(e, e) for t, e in zip(times, ends, strict=True)]
        )
        units = np.array([int((1 if weight is None else weight) * WEIGHT_UNIT) for weight in weights])
        yield Batch(
            *(to_arrow(np.array(nodes) - 2) for nodes in (us, vs)),  # a negative label borrows its node
            np.array(times),
            0,
            INT,
            text_labels=False,
            ends=end_ticks if set(ends) != {None} else None,
            weights=units if set(weights) != {None} else None,
        )


def shifted(cliques):
    return {(frozenset(member - 2 for member in members), *span) for members, *span in cliques}


@given(cases(), st.dictionaries(st.integers(0, 40), ENGINES), ENGINES, st.sampled_from([None, 2]))
def test_pushing_and_saving_anywhere_gives_the_cliques_of_the_definition(case, saves, engine, lateness):
    rows, keywords = case
    if lateness:  # a self-contact moves time only as far as the lateness lets it
        rows = [row for row in rows if row[0] != row[1]]
    stream, found = quiet_stream(**keywords, engine=engine, lateness=lateness), []
    for place, row in enumerate(rows):
        if place in saves:
            found += stream.advance(row[2]) if place % 2 else []
            stream = CliqueStream.from_bytes(stream.to_bytes(), engine=saves[place])
        found += stream.push(*row)
    assert as_set(found + stream.close()) == expected_cliques(rows, keywords)
    counts = stream.counts
    assert counts.used + counts.repeats + counts.self_contacts + counts.stray_downs == len(rows)


@given(cases(), st.sets(st.integers(0, 40), max_size=6), ENGINES, st.sampled_from([1, 3]))
def test_batches_and_slices_give_the_cliques_of_the_definition(case, cuts, engine, jobs):
    rows, keywords = case
    settings, expected = Settings.read(**keywords), shifted(expected_cliques(rows, keywords))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(opening, "LEAST_SLICE_ROWS", 2)
        patch.setattr(opening, "LEAST_SLICE_SECONDS", 0)
        patch.setattr("stream_cliques.replay.parallel.slices.WINDOWS_PER_SLICE", 0)
        found = CliqueSearch(settings, engine, jobs).results(
            batches_of(rows, cuts), lambda batch: batch.cliques()
        )
        assert as_set(itertools.chain.from_iterable(found)) == expected
    scaler, search = Scaler(settings), Search(settings, engine, Findings(), Labels())
    for batch in batches_of(rows, cuts):
        for piece in scaler.pieces(scaler.without_strays(batch.numbered(search.labels))):
            search.feed(piece)
    search.finish()
    assert {(frozenset(members), start, end) for members, start, end, _ in search.results.cliques} == expected


@given(cases(weighted=st.just(False), chosen=options(clip=st.just(False))), ENGINES)
def test_groups_form_and_close_when_those_of_the_plain_contacts_do(case, engine):
    rows, keywords = case
    keywords["step"] = step = keywords["step"] or 1
    rows = [row for row in rows if row[0] != row[1]]
    plain, formed = expanded(rows, step), ([], [])
    streams = [quiet_stream(**keywords, engine=engine, on_formed=each.append) for each in formed]
    for time in range(plain[0][2] if plain else 0, rows[-1][2] + 1 if rows else 0):
        closed = [stream.advance(time) for stream in streams]
        assert closed[0] == closed[1]
        assert formed[0] == formed[1]
        assert not [clique for row in rows if row[2] == time for clique in streams[0].push(*row)]
        assert not [clique for row in plain if row[2] == time for clique in streams[1].push(*row[:3])]
        if step == 1:
            assert streams[0].groups() == streams[1].groups()


def followed(rows, keywords, rules, engine, saves):
    """The gatherings, the changes of each rule, and what was open before each time."""
    findings = Findings(cliques=False, rules=rules, min_peak=2)
    stream, gatherings, changes, views = (
        Stream(Gate(Settings.read(**keywords), None), engine, findings),
        [],
        set(),
        {},
    )

    def work():
        stream.work()
        results = stream.search.take_results()
        gatherings.extend(results.gatherings)
        # A people rule names its stays by a serial, which depends on the engine.
        changes.update(
            (name, *row[:2], row[3] or row[2]) for name, rows in results.changes.items() for row in rows
        )

    for place, (u, v, t, end, weight) in enumerate(rows):
        if t not in views:
            stream.advance(t * UNIT, INT)
            work()
            views[t] = [(each.id, each.present, each.attendance) for each in stream.search.open_gatherings()]
            views[t].append(
                set(map(frozenset, stream.search.open_pairs(t * UNIT))) if keywords["delta"] else None
            )
        if place in saves:
            stream = saved.SavedStream(saved.encode(stream)).opened(saves[place], findings)
        span = read_end(end, t * UNIT, INT), None if weight is None else int(weight * WEIGHT_UNIT)
        stream.push_span(f"n{u}", f"n{v}", t * UNIT, INT, *span)
    stream.close()
    work()
    return gatherings, changes, views


@given(
    cases(weighted=st.just(False), chosen=options(clip=st.just(False))),
    st.tuples(st.integers(2, 4), st.integers(0, 8), st.sampled_from([(), ("n1",)])),
    st.dictionaries(st.integers(0, 40), ENGINES),
    ENGINES,
)
def test_gatherings_and_rules_are_those_of_the_plain_contacts(case, rule, saves, engine):
    rows, keywords = case
    rows, (size, held, include) = [row for row in rows if row[0] != row[1]], rule
    keywords |= {"step": keywords["step"] or 1, "min_duration": 0, "tight": False}
    rules = {
        kind.name: RuleSettings(kind, size, held * UNIT, (include,) * bool(include), centres=("n0", "n1"))
        for kind in RuleKind
    }
    plain = [(u, v, t, None, None) for u, v, t, _ in expanded(rows, keywords["step"])]
    *found, views = followed(rows, keywords, rules, engine, saves)
    *expected, expected_views = followed(plain, keywords, rules, "python", {})
    assert found == expected
    assert all(views[t] == expected_views[t] for t in views.keys() & expected_views.keys())


@given(cases(chosen=options(clip=st.just(False))), st.dictionaries(st.integers(0, 40), ENGINES), ENGINES)
def test_gatherings_with_weights_or_without_a_grid_are_those_of_the_definition(case, saves, engine):
    rows, keywords = case
    rows, step = [row for row in rows if row[0] != row[1]], keywords["step"]
    keywords |= {"min_duration": 0}
    if step == 0 and any(row[3] is not None for row in rows):
        # With no grid, a contact on every half unit is as good as one at every instant.
        doubled = [(u, v, 2 * t, 2 * end if isinstance(end, int) else end, w) for u, v, t, end, w in rows]
        chains = chains_of(expanded(doubled, 1), 2 * keywords["delta"])
        expected = [
            {n: (a // 2, -(-b // 2)) for n, (a, b) in c.attendance.items()}
            for c in chains
            if c.is_reported(2)
        ]
    else:
        chosen = {name: keywords[name] for name in ("delta", "gamma", "step", "count_repeats")}
        expected = [c.attendance for c in chains_of(expanded(rows, step or 1), **chosen) if c.is_reported(2)]
    found = [each.attendance for each in followed(rows, keywords, {}, engine, saves)[0]]
    assert sorted(sorted(each.items()) for each in found) == sorted(
        sorted((f"n{node}", span) for node, span in each.items()) for each in expected
    )


@pytest.mark.filterwarnings("ignore:no clique is possible")
@given(turning_fractional(logs()), options(), st.integers(0, 40), ENGINES)
def test_weights_of_1_change_nothing_wherever_they_begin_and_times_turn_fractional(
    contacts, keywords, first, engine
):
    rows = [(*contact, None, 1 if place >= first else None) for place, contact in enumerate(contacts)]
    for_gatherings = {name: value for name, value in keywords.items() if name != "clip"}
    for kind, chosen in (CliqueStream, keywords), (GatheringStream, for_gatherings):
        plain, weighted = kind(**chosen, engine=engine), kind(**chosen, engine=engine)
        assert [weighted.push(*row) for row in rows] == [plain.push(*row) for row in contacts]
        assert (weighted.close(), weighted.counts) == (plain.close(), plain.counts)


@pytest.mark.parametrize("gamma", [1, 30_000])
def test_a_century_in_milliseconds_is_followed_without_a_visit_to_each(engine, gamma):
    century, trio = 100 * 365 * 86_400_000, [("a", "b"), ("a", "c"), ("b", "c")]
    cliques, meetings = (
        CliqueStream(60_000, gamma, engine=engine),
        GatheringStream(60_000, gamma, engine=engine),
    )
    for stream, (u, v) in itertools.product((cliques, meetings), trio):
        stream.push(u, v, 0, end=century)
    assert as_set(cliques.close()) == {(frozenset("abc"), gamma - 1 - 60_000, century + 60_000 - gamma + 1)}
    assert [(each.start, each.end) for each in meetings.close()] == [(0, century)]


def test_sums_of_weights_are_exact_and_never_wrap(engine):
    stream = CliqueStream(9, 1, engine=engine)
    for time in range(10):
        stream.push("a", "b", time, weight=0.1)  # as floats, ten of these fall short of 1
    assert as_set(stream.close()) == {(frozenset("ab"), 0, 9)}
    stream = CliqueStream(10**17, 2 * 10**9, engine=engine)
    stream.push("a", "b", 0, end=10**18, weight=10**9)
    assert as_set(stream.close()) == {(frozenset("ab"), 1 - 10**17, 10**18 + 10**17 - 1)}


def test_a_fractional_end_makes_the_default_step_0(engine):
    stream = CliqueStream(0, engine=engine)
    rows = [("a", "b", 1, 2), ("a", "b", 3, "up"), ("c", "d", 4, 5), ("c", "d", 5, 6.5), ("c", "d", 7, 8)]
    found = [clique for row in rows for clique in stream.push(*row)] + stream.close()
    assert [("".join(c.members), c.start, c.end) for c in found] == [
        ("cd", 4, 6.5),
        ("ab", 1, 8),
        ("cd", 7, 8),
    ]


def test_the_history_that_tight_cliques_need_stays_small(engine):
    stream, sizes = CliqueStream(4, tight=True, engine=engine), []
    for time in range(0, 3000, 3):
        stream.push("a", "b", time)
        stream.push("a", f"guest {time % 7}", time)
        sizes.append(len(stream.to_bytes()))
    assert max(sizes[500:]) < 1.2 * max(sizes[:100])
    assert (frozenset("ab"), 0, 2997) in as_set(stream.close())


@pytest.mark.parametrize(
    ("keywords", "row", "error", "message"),
    [
        ({}, (5, 4), ContactError, "the end 4 is before the start 5"),
        ({}, (5, "soon"), ContactError, "'soon' is not an end"),
        ({}, (5, 10**30), ContactError, "overflow"),
        ({}, (5, None, -1), ContactError, "-1 is not a weight"),
        ({}, (5, None, float("nan")), ContactError, "nan is not a weight"),
        ({"gamma": 2, "step": 0}, (5, 6), SettingsError, "the step is 0.*--step 1"),
        ({"gamma": 2}, (5, 6.5), SettingsError, "fractional times"),
        ({"step": 0}, (5, 6, 0.5), SettingsError, "without weights"),
        ({"gamma": 1.5}, (5,), SettingsError, "gamma is 1.5.*--weight"),
    ],
)
def test_a_bad_row_is_refused_and_changes_nothing(keywords, row, error, message):
    stream = CliqueStream(3, **keywords)
    before = stream.to_bytes()
    with pytest.raises(error, match=message):
        stream.push("a", "b", *row)
    assert stream.to_bytes() == before


def test_a_plain_contact_at_a_negative_time_reaches_the_engine_that_took_the_spans(engine):
    stream = CliqueStream(5, engine=engine)
    for row in ("a", "b", -30), ("a", "b", -29, -27), ("a", "b", -25):
        stream.push(*row)
    assert as_set(stream.close()) == {(frozenset("ab"), -35, -20)}


def test_a_sweep_takes_fractional_gammas_and_the_reference_refuses_weights():
    table = pa.table({"u": ["a"] * 3, "v": ["b"] * 3, "t": [1, 2, 3], "p": [0.1, 0.1, 0.1]})
    rows = sweep(table, delta=5, gamma="0.1..:0.1", weight="p")
    assert [(row.gamma, row.max_duration) for row in rows] == [(0.1, 12), (0.2, 10), (0.3, 8), (0.4, 0)]
    with pytest.raises(SettingsError, match=r"reference engine.*weights"):
        sweep(table, delta=5, weight="p", engine="reference")
