"""What a source is. tests/live/test_sources.py holds every source to it.

`read` hands each message on once and in order, and takes no more from its origin than it hands on, so a slow
watch pushes back. A source that is opened at a `position` goes on with the first message not handed on then.
"""

import contextlib
import select
import socket
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from stream_cliques.model.batch import Batch
from stream_cliques.model.last_seen import Heartbeat
from stream_cliques.notices import log
from stream_cliques.publish.origin import Posted
from stream_cliques.read.envelopes import Envelope, date_of_record
from stream_cliques.waiting import in_turns

BATCH_BYTES = 1 << 20  # enough to hide Python's cost a batch, and still quick to work off
FIRST_RETRY, LONGEST_RETRY = 0.25, 30.0  # seconds
FRESH_SECONDS = 15.0  # for which a message may wait, and its arrival still pass for its time
_REASONS_AN_OUTAGE = 4  # that are told; the first is often not the one that lasts


@dataclass
class Poll:
    """Messages, or the `contacts` of a log that its own reader has checked."""

    messages: Sequence[Any] = ()
    partition: int | None = None
    contacts: Iterable[Batch] = ()
    faults: Sequence[tuple[object, str]] = ()  # what could not be handed on, and why
    filtered: int = 0  # rows that --where has dropped already
    is_log: bool = False  # the messages are the lines of a file or a pipe
    topics: Sequence[str] = ()  # one for each message, where the source has them
    keys: Sequence[bytes | None] = ()  # likewise
    timestamps: Iterable[int] = ()  # likewise, in milliseconds; they are worked out only if they are needed
    arrived: float | None = None  # seconds since 1970, if that was before this run
    have_waited: bool = False  # at the broker, so that now is not the time at which they were sent
    heartbeats: list[Heartbeat] = field(default_factory=list)  # grows as the batch is read
    sighted: Sequence[Batch] = ()  # the rows of which a sorted log's reader has made the `contacts`

    def envelopes(self, file: str | None) -> list[Envelope]:
        blanks = [None] * len(self.messages)
        keys = [key and key.decode(errors="backslashreplace") for key in self.keys]
        dates = list(map(date_of_record, self.timestamps))
        return [
            Envelope(topic, key or None, file, timestamp=date)
            for topic, key, date in zip(self.topics or blanks, keys or blanks, dates or blanks, strict=True)
        ]


class Inbox(Protocol):
    def add_to_inbox(self, messages: Sequence[Posted]) -> int:
        """Returns the number of the last, once all are on the disk."""

    def inbox(self) -> list[tuple[int, Posted]]: ...


class Source(ABC):
    name: str  # holds no secret
    notes_senders = False  # whether to fill `Poll.heartbeats`
    is_live = True  # silence means that nothing happens, not that nothing was recorded
    connected = True
    behind = True  # more can be read at once
    ended = False
    failure: BaseException | None = None  # which ends the watch, once it has saved
    lost = 0  # messages that the origin dropped before they were read, as far as it can tell
    partitions: Collection[int] = ()
    partitions_behind: Collection[int] = ()
    inbox: Inbox | None = None  # the state file's, for an origin that cannot send a message again
    read_from_inbox = 0  # the number of the last message there that has been handed on

    def __init__(self) -> None:
        self._is_waking_open = False

    def open(self, position: Any, durable_id: str | None) -> None:
        """`durable_id` names this watch to a broker, if it has a state file."""
        self._woken, self._waker = socket.socketpair()
        self._woken.setblocking(False)
        self._waker.setblocking(False)
        self._is_waking_open = True
        self._open(position, durable_id)

    @abstractmethod
    def _open(self, position: Any, durable_id: str | None) -> None: ...

    @abstractmethod
    def read(self, timeout: float | None) -> list[Poll]:
        """What has come, waiting up to `timeout` seconds for it. It may return early with nothing."""

    def position(self) -> Any:
        """Where `read` has come to, as values that JSON can hold."""
        return None

    @property
    def wants_commit(self) -> bool:
        """Whether the origin will soon stop sending, unless it is acknowledged."""
        return False

    def acknowledge(self) -> None:  # noqa: B027
        """Everything read so far has been committed."""

    def pause(self, partitions: Collection[int]) -> None:  # noqa: B027
        """Fetch nothing from these partitions, and go on with the others."""

    def wake(self) -> None:
        """Make `read` or `sleep` return. Safe from any thread and from a signal handler."""
        if self._is_waking_open:
            with contextlib.suppress(OSError):
                self._waker.send(b"!")

    def sleep(self, timeout: float | None, until_readable: Any = None) -> bool:
        """Wait without using the CPU. Returns whether `until_readable` has something."""
        awaited = [self._woken] if until_readable is None else [self._woken, until_readable]
        ready = in_turns(partial(_readable, awaited), timeout)
        if self._woken in ready:
            self._woken.recv(4096)
        return until_readable in ready

    def close(self) -> None:
        if self._is_waking_open:
            self._is_waking_open = False
            self._woken.close()
            self._waker.close()


def _readable(files: list[Any], timeout: float) -> list[Any]:
    """Without `selectors`, whose bookkeeping would add a tenth to the delay of a single message."""
    if not hasattr(select, "poll"):
        return select.select(files, [], [], timeout)[0]
    poll = select.poll()  # unlike epoll it takes plain files, and unlike select any number
    by_number = {file if isinstance(file, int) else file.fileno(): file for file in files}
    for number in by_number:
        poll.register(number, select.POLLIN)
    return [by_number[number] for number, _ in poll.poll(timeout and 1000 * timeout)]


class Outage:
    """The back-off of a broker's client, and what the user hears of it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._delay = 0.0
        self._reasons: set[str] = set()

    def failed(self, reason: str) -> float:
        """Returns the seconds to wait before the next try."""
        if reason not in self._reasons and len(self._reasons) < _REASONS_AN_OUTAGE:
            self._reasons.add(reason)
            log.warning(
                f"no connection to {self._name}: {reason.rstrip('.')}. Trying again until it is back."
            )
        self._delay = min(LONGEST_RETRY, 2 * self._delay or FIRST_RETRY)
        return self._delay

    def over(self) -> None:
        log.info(f"connected to {self._name}")
        self._delay = 0.0
        self._reasons.clear()
