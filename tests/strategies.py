"""Small random logs and settings, and helpers that the property tests share."""

import warnings

from hypothesis import strategies as st

from stream_cliques import CliqueStream


@st.composite
def logs(draw, max_nodes=6, max_time=24, max_size=60):
    nodes = st.integers(0, draw(st.integers(1, max_nodes - 1)))
    times = st.integers(0, draw(st.integers(0, max_time)))
    size = draw(st.integers(0, max_size))
    contacts = draw(st.lists(st.tuples(nodes, nodes, times), min_size=size, max_size=size))
    return sorted(contacts, key=lambda contact: contact[2])


@st.composite
def options(draw, clip=st.booleans()):  # noqa: B008
    step = draw(st.sampled_from([None, None, 0, 1, 2, 3]))
    return {
        "delta": draw(st.integers(0, 5)) * (step or 1),
        "gamma": draw(st.sampled_from([1, 1, 1, 2, 2, 3])),
        "step": step,
        "clip": draw(clip),
        "count_repeats": draw(st.booleans()),
        "min_size": draw(st.sampled_from([2, 2, 2, 3, 4])),
        "min_duration": draw(st.sampled_from([0, 0, 0, 3, 6, 9])),
    }


def quiet_stream(**keywords):
    """A stream that does not warn when its random settings allow no clique."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no clique is possible")
        return CliqueStream(**keywords)


def pushed(stream, contacts):
    return [clique for contact in contacts for clique in stream.push(*contact)]


def streamed(contacts, **keywords):
    stream = quiet_stream(**keywords)
    return pushed(stream, contacts) + stream.close()


def as_set(cliques):
    """(members, start, end) of each clique, after checking that none comes twice."""
    cliques = list(cliques)
    found = {(frozenset(clique.members), clique.start, clique.end) for clique in cliques}
    assert len(found) == len(cliques), "a clique was reported twice"
    return found


@st.composite
def turning_fractional(draw, whole_logs):
    """A log in which some times after a random point have one or two decimals."""
    contacts, turn = draw(whole_logs), draw(st.integers(0, 30))
    fractions = st.sampled_from([0, 0, 0, 0.5, 0.25])
    contacts = [(u, v, t + draw(fractions) if t >= turn else t) for u, v, t in contacts]
    return sorted(contacts, key=lambda contact: contact[2])


def gathering_logs():
    return logs(max_nodes=8, max_time=16, max_size=90)


def gathering_options():
    return options().map(
        lambda all_: {name: all_[name] for name in ("delta", "gamma", "step", "count_repeats")}
    )
