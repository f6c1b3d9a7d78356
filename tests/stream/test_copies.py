"""Streams can be pickled and copied."""

import copy
import pickle

import pytest

from stream_cliques import CliqueStream, GatheringStream, TooManyCliquesError
from tests.live.helpers import random_log

WAYS = [copy.copy, copy.deepcopy, lambda stream: pickle.loads(pickle.dumps(stream))]


def results(stream, contacts):
    return [each for contact in contacts for each in stream.push(*contact)] + stream.close()


@pytest.mark.parametrize("copied", WAYS)
@pytest.mark.parametrize("kind", [CliqueStream, GatheringStream])
def test_a_copy_goes_on_by_itself_to_the_same_results(kind, copied, engine):
    contacts, stream = random_log(300), kind(8, engine=engine)
    for contact in contacts[:150]:
        stream.push(*contact)
    twin = copied(stream)
    assert twin.engine == engine
    assert results(twin, contacts[150:]) == results(stream, contacts[150:]) != []


def test_a_copy_keeps_the_limit_on_cliques():
    with pytest.raises(TooManyCliquesError):
        results(copy.copy(CliqueStream(1, max_cliques=1)), [("a", "b", 0), ("a", "c", 0), ("a", "d", 0)])
