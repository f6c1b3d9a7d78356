"""A saved search with one label replaced by a stand-in, whose contacts then expire like any others.

Taking the node out would mean mending every gathering and rule that it held together.
"""

from stream_cliques.engine.contract import NEVER, SPANS_STATE, rows_of
from stream_cliques.model.labels import Labels
from stream_cliques.model.saved_values import decode_labels, encode_labels
from stream_cliques.search.gathering_tables import without_founders
from stream_cliques.search.saved import GATHERINGS, SavedSearch


def replace_label(saved: SavedSearch, label: str, stand_in: str, site: str | None) -> list[str]:
    """Returns the labels of those with whom it is up. No `down` would ever come for the stand-in."""
    if (fields := saved.driver) is None:
        return []
    labels = Labels(zip(fields["nodes"], decode_labels(fields["labels"]), strict=True), numbers=str)
    old, new = labels[label], labels[stand_in]
    if places := saved.places_of(GATHERINGS):
        tables = [saved.cells(place) for place in places]
        tables = without_founders(tables, lambda node, _: node == old, labels, fields["tick"], site)
        for place, table in zip(places, tables, strict=True):
            saved.set_cells(place, table)
    is_in_use = saved.renumber({old: new})
    labels.keep_only(labels.names.keys() - ({old} if is_in_use else {old, new}))
    fields["nodes"], fields["labels"] = list(labels.names), encode_labels(labels.names.values())
    if not fields.get("has_spans"):
        return []
    pairs = rows_of(saved.cells(len(saved.layouts) - 2), SPANS_STATE[1])
    return [labels.names[u if v == new else v] for u, v, up, *_ in pairs if new in (u, v) and up != NEVER]
