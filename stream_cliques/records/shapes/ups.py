"""`--max-stay` for pairs: one whose `down` was lost goes down by itself."""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

from stream_cliques.model.batch import DOWN, OPEN, Batch, Contact
from stream_cliques.model.saved_rows import restored_contact, saved_contact
from stream_cliques.records.shapes.pairer import Pairer, in_columns


class LimitedUps(Pairer):
    """Passes all rows on, and adds a `down` for each pair that has had no `up` for `longest`."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._ups: OrderedDict[frozenset[Any], Contact] = OrderedDict()  # each pair's latest, oldest first
        self._last: int | None = None  # the log's last time, at which all that is still up ends anyway
        self._text_labels = True

    def contacts(self, rows: Batch) -> Iterator[Batch]:
        self._text_labels = rows.text_labels
        made: list[Contact] = []
        for row in rows.rows():
            made += self._downs_before(row.moment)
            made.append(row)
            last = row.moment if row.end is None or row.end in (OPEN, DOWN) else row.end
            self._last = last if self._last is None else max(self._last, last)
            if row.end in (OPEN, DOWN) and len(pair := frozenset(row[:2])) == 2:
                self._ups.pop(pair, None)
                if row.end == OPEN:
                    self._ups[pair] = row
        return in_columns(made, self._text_labels)

    def _downs_before(self, moment: int) -> Iterator[Contact]:
        while (due := self.next_due()) is not None and due < moment:
            up = self._ups.popitem(last=False)[1]
            yield up._replace(moment=due, end=DOWN)

    def pass_time(self, moment: int) -> Iterator[Batch]:
        return in_columns(list(self._downs_before(moment)), self._text_labels)

    def finish(self) -> Iterator[Batch]:
        return self.pass_time(self._last or 0)

    def next_due(self) -> int | None:
        return next((up.moment + self._longest for up in self._ups.values()), None)

    def takes_late(self, row: Contact) -> bool:
        up = self._ups.get(frozenset(row[:2]))  # a pair may be up from before --max-stay was given
        return row.end == DOWN and (up is None or up.moment <= row.moment)

    def state(self) -> dict[str, Any]:
        return {"ups": list(map(saved_contact, self._ups.values())), "last": self._last}

    def restore(self, state: dict[str, Any]) -> None:
        ups = (restored_contact(fields, None) for fields in state.get("ups", ()))
        self._ups, self._last = OrderedDict((frozenset(up[:2]), up) for up in ups), state.get("last")
