"""Sightings and fixes with numbers for their nodes and places, as a pairer holds them between batches."""

from dataclasses import replace
from typing import Any

import numpy as np

from stream_cliques.model.arrays import taken, to_arrow
from stream_cliques.model.batch import Batch, Contact
from stream_cliques.model.labels import Labels, number_in
from stream_cliques.model.saved_rows import restored_contact, saved_contact
from stream_cliques.model.times import FLOAT, INT
from stream_cliques.records.shapes.pairer import label_column
from stream_cliques.records.times.columns import too_fine

_SPARE_LABELS = 1000


class NumberedRows:
    def __init__(self) -> None:
        self._nodes, self._places = Labels(), Labels()
        self._text_labels = False

    def joined(self, old: Batch | None, batch: Batch) -> Batch:
        """Some numbered rows, and then those of a batch."""
        (labels, nodes), (names, places) = batch.coded_nodes, batch.coded_places
        nodes = np.array([self._nodes[label] for label in labels], np.int64)[nodes]
        places = np.array([self._places[name] for name in names], np.int64)[places]
        new = replace(batch, u=nodes, v=nodes, places=places, sites=None, devices=None, signals=None)
        self._text_labels = batch.text_labels
        if old is None:
            return new
        decimals = max(old.decimals, new.decimals)
        try:
            old, new = old.with_decimals(decimals), new.with_decimals(decimals)
        except OverflowError:
            raise too_fine("of a sighting", decimals) from None
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(old, name), column]) for name, column in new.columns.items()
        }
        return replace(new, style=FLOAT if decimals and new.style == INT else new.style, **columns)

    def labelled(self, pairs: Batch) -> Batch:
        is_used = np.zeros(max(int(pairs.u.max()), int(pairs.v.max())) + 1, np.bool_)
        is_used[pairs.u] = is_used[pairs.v] = True
        labels = list(map(self._nodes.names.__getitem__, np.flatnonzero(is_used).tolist()))
        ranks = np.cumsum(is_used) - 1
        if self._text_labels and None not in (numbers := list(map(number_in, labels))):  # quicker to search
            by_node = np.array(numbers, np.int64)[ranks]
            u, v = to_arrow(by_node[pairs.u]), to_arrow(by_node[pairs.v])
        else:
            column = label_column(labels)
            u, v = taken(column, ranks[pairs.u]), taken(column, ranks[pairs.v])
        return replace(pairs, u=u, v=v, text_labels=self._text_labels, places=None)

    def keep_labels_of(self, rows: Batch) -> None:
        for labels, numbers in ((self._nodes, rows.u), (self._places, np.asarray(rows.places))):
            if len(labels) > 2 * len(rows) + _SPARE_LABELS:
                labels.keep_only(np.unique(numbers).tolist())

    def plain(self, rows: Batch) -> list[Contact]:
        nodes = [self._nodes.names[node] for node in rows.u.tolist()]
        places = [self._places.names[place] for place in np.asarray(rows.places).tolist()]
        return replace(rows, u=nodes, v=nodes, places=places).rows()

    def saved(self, rows: Batch) -> list[Any]:
        return list(map(saved_contact, self.plain(rows)))

    def restored(self, saved: list[Any]) -> Batch | None:
        rows = None
        for batch in Batch.from_rows([restored_contact(fields, None) for fields in saved]):
            rows = self.joined(rows, batch)
        return rows
