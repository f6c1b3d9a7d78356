"""The three ways in which the same bytes can reach a search, each in this process."""

import logging
import sys
from contextlib import contextmanager
from unittest import mock

from stream_cliques import StreamCliquesError, maximal_cliques, read_contacts, watch


def replayed(path, delta, **reading):
    """The sorted cliques, and what was said on the way."""
    notes = []
    try:
        log = read_contacts(path, bad_rows="skip", on_note=notes.append, **reading)
        return sorted((c.members, c.start, c.end) for c in maximal_cliques(log, delta)), "\n".join(notes)
    except StreamCliquesError as error:
        return None, str(error)


def watched(source, delta, **keywords):
    with _collected() as notes:
        try:
            events = list(watch(source, delta, max_jump="off", idle="off", **keywords))
        except StreamCliquesError as error:
            return None, str(error)
    return sorted((tuple(e["members"]), e["start"], e["end"]) for e in events), "\n".join(notes)


def piped(path, delta, **keywords):
    with path.open("rb") as file, mock.patch.object(sys, "stdin", file):
        return watched("-", delta, **keywords)


PATHS = replayed, watched, piped


@contextmanager
def _collected():
    notes, handler, logger = [], logging.Handler(), logging.getLogger("stream_cliques")
    handler.emit = lambda record: notes.append(record.getMessage())
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield notes
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
