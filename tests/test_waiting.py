"""A signal that interrupts no wait, as when it comes just before one, still ends it."""

import _thread
import sys
import threading

import pytest

from stream_cliques import waiting
from stream_cliques.live.sources.contract import Source
from stream_cliques.replay.parallel.threads import Ahead
from tests.live.helpers import PATIENCE, until


class Silent(Source):
    def _open(self, position, durable_id):
        pass

    def read(self, timeout):
        self.sleep(timeout)
        return []


def wait_for_an_item(over):
    next(iter(Ahead(iter(over.wait, True), 1)), None)


def wait_for_a_message(over):
    (source := Silent()).open(None, None)
    threading.Thread(target=lambda: over.wait() and source.wake()).start()
    try:
        source.read(None)
    finally:
        source.close()


@pytest.mark.parametrize(
    ("wait", "innermost"), [(wait_for_an_item, "wait"), (wait_for_a_message, "_readable")]
)
def test_a_missed_ctrl_c_ends_the_wait(monkeypatch, wait, innermost):
    monkeypatch.setattr(waiting, "TURN_SECONDS", 0.05)
    main, over, was_stuck = threading.get_ident(), threading.Event(), threading.Event()

    def is_waiting():
        frame, names = sys._current_frames()[main], []
        while frame is not None:
            frame, names = frame.f_back, [*names, frame.f_code.co_name]
        return names[0] == innermost and "start" not in names[:4]

    def interrupt():
        until(is_waiting)
        _thread.interrupt_main()  # which only marks the signal as come
        if not over.wait(PATIENCE):
            was_stuck.set()
            over.set()

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        wait(over)
    over.set()
    assert not was_stuck.is_set()


@pytest.mark.parametrize(("timeout", "turns"), [(-1, [0]), (0.5, [0.5]), (2.5, [1, 1, 0.5])])
def test_the_turns_add_up_to_the_timeout(timeout, turns):
    waiting.in_turns((taken := []).append, timeout)
    assert taken == turns
