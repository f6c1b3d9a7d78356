"""`--strongest` and `--nearest`: a tag that is heard in several rooms counts where it is heard best."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from stream_cliques.model.batch import NO_SIGNAL, Batch, Contact
from stream_cliques.model.saved_rows import restored_contact, saved_contact
from stream_cliques.records.shapes.pairer import Pairer, in_columns


class BestPlaces(Pairer):
    """Leaves out a sighting if its node has one with a better signal at another place, at most `reach` away.

    So each waits until time has passed that far. The others go on to `pairer`.
    """

    def __init__(self, reach: int, pairer: Pairer) -> None:
        self.delay, self._pairer = reach, pairer
        self._waiting: deque[Contact] = deque()
        self._judged: deque[Contact] = deque()  # as long as they can beat one that waits
        # By node and place, in time order: each sighting there that no later one equals or beats.
        self._rivals: dict[Any, dict[str | None, deque[Contact]]] = {}
        self._text_labels = True
        self._on_kept: Callable[[Batch], None] | None = None

    def leaves_out(self, on_kept: Callable[[Batch], None]) -> bool:
        self._on_kept = on_kept
        return True

    def contacts(self, rows: Batch) -> Iterator[Batch]:
        self._text_labels = rows.text_labels
        kept: list[Contact] = []
        for row in rows.rows():
            if self._waiting and self._waiting[0].moment + self.delay < row.moment:
                kept += self._winners_before(row.moment - self.delay)
            self._waiting.append(row)
            self._add_rival(row)
        return self._paired(kept)

    def _add_rival(self, row: Contact) -> None:
        rivals = self._rivals.setdefault(row.u, {}).setdefault(row.place, deque())
        while rivals and _signal(rivals[-1]) <= _signal(row):
            rivals.pop()
        rivals.append(row)

    def _winners_before(self, moment: int) -> Iterator[Contact]:
        while self._waiting and self._waiting[0].moment < moment:
            row = self._waiting.popleft()
            self._forget_before(row.moment - self.delay)
            self._judged.append(row)
            signal = _signal(row)
            if not any(
                _signal(at[0]) > signal for place, at in self._rivals[row.u].items() if place != row.place
            ):
                yield row._replace(signal=None)

    def _forget_before(self, moment: int) -> None:
        while self._judged and self._judged[0].moment < moment:
            row = self._judged.popleft()
            places = self._rivals[row.u]
            if places[row.place][0] is row:
                places[row.place].popleft()
                if not places[row.place]:
                    del places[row.place]
                if not places:
                    del self._rivals[row.u]

    def _paired(self, rows: list[Contact]) -> Iterator[Batch]:
        if self._on_kept is not None:
            for batch in Batch.from_rows(rows):
                self._on_kept(batch)
        for batch in in_columns(rows, self._text_labels):
            yield from self._pairer.contacts(batch)

    def pass_time(self, moment: int) -> Iterator[Batch]:
        yield from self._paired(list(self._winners_before(moment - self.delay)))
        self._forget_before(moment - 2 * self.delay)
        yield from self._pairer.pass_time(moment - self.delay)

    def finish(self) -> Iterator[Batch]:
        if self._waiting:
            yield from self._paired(list(self._winners_before(self._waiting[-1].moment + 1)))
        yield from self._pairer.finish()

    def next_due(self) -> int | None:
        return self._waiting[0].moment + self.delay if self._waiting else None

    def state(self) -> dict[str, Any]:
        rows = {"judged": self._judged, "undecided": self._waiting}
        return self._pairer.state() | {name: list(map(saved_contact, each)) for name, each in rows.items()}

    def restore(self, state: dict[str, Any]) -> None:
        self._pairer.restore(state)
        for name, rows in ("judged", self._judged), ("undecided", self._waiting):
            for fields in state.get(name, ()):
                rows.append(restored_contact(fields, None))
                self._add_rival(rows[-1])


def _signal(row: Contact) -> float:
    return NO_SIGNAL if row.signal is None else row.signal
