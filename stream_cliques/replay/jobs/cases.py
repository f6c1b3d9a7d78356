"""The people from whom a trace starts. A misspelt one must not look like someone who met nobody."""

from collections.abc import Callable, Hashable, Iterable
from itertools import islice

from stream_cliques.errors import SettingsError, shown
from stream_cliques.model.batch import Batch
from stream_cliques.model.labels import check_label
from stream_cliques.model.roster import Roster
from stream_cliques.model.toml_files import nearest

_MOST_LABELS = 100_000  # that are remembered, to propose one


class Cases:
    """`given` are labels, or names from the roster. `fold` spells a label as the reader does."""

    def __init__(self, given: Iterable[Hashable], roster: Roster, fold: Callable[[str], str]) -> None:
        self.labels = tuple(fold(roster.label_of(each)) if isinstance(each, str) else each for each in given)
        if not self.labels:
            raise SettingsError("a trace needs a case. Give the label of at least one person.")
        for label in self.labels:
            check_label(label)
        self._roster, self._unseen = roster, dict.fromkeys(map(str, self.labels))
        self._others: set[str] = set()
        self.first_rows: Batch | None = None

    def see(self, rows: Batch) -> None:
        """Take note of any rows of the log, before they are paired."""
        self.first_rows = self.first_rows or rows
        if self._unseen:
            labels = set(map(str, rows.coded[0]))
            self._unseen = {label: None for label in self._unseen if label not in labels}
            self._others.update(islice(labels - self._others, _MOST_LABELS - len(self._others)))

    def check(self) -> None:
        """Once the whole log has been seen."""
        for label in self._unseen:
            if label in self._roster:
                raise SettingsError(
                    f"the case {shown(self._roster.name(label))} has the label {shown(label)} in the roster, "
                    "but the log has no row with that label. Check the roster, and who wore which tag."
                )
            close = nearest(label, sorted({*self._others, *map(self._roster.name, self._roster)}), 0.6)
            advice = f"Did you mean {shown(close)}?" if close else "Give a label, or a name and --roster."
            raise SettingsError(f"the log has no row with the case {shown(label)}. {advice}")
