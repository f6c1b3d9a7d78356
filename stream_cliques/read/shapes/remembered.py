"""The sightings or fixes that a pairer remembers from one batch to the next."""

from dataclasses import replace
from typing import Any

from stream_cliques.model.batch import Batch
from stream_cliques.model.buffer import joined_where_alike
from stream_cliques.model.labels import Labels
from stream_cliques.model.saved_rows import restored_batch, saved_batch
from stream_cliques.read.times.columns import too_fine


def with_rows(remembered: Batch | None, batch: Batch) -> Batch:
    """The remembered rows and then those of a batch, as one."""
    if remembered is None or not len(remembered):
        return batch
    if batch.style.kind == "datetime":  # whose zones may differ
        remembered = replace(remembered, style=batch.style)
    joined, *rest = joined_where_alike([remembered, batch])
    if rest:
        raise too_fine("of a sighting", max(remembered.decimals, batch.decimals))
    return joined


def bare(batch: Batch) -> Batch:
    """Without the columns that pairing has no use for."""
    return replace(batch, sites=None, devices=None, signals=None, arrivals=None)


def saved(remembered: Batch | None) -> list[dict[str, Any]]:
    return [saved_batch(remembered)] if remembered else []


def restored(batches: list[dict[str, Any]], labels: Labels) -> Batch | None:
    remembered = None
    for fields in batches:
        remembered = with_rows(remembered, restored_batch(fields).numbered(labels))
    return remembered
