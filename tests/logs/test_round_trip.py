"""A random log in a random dialect reads back as the same contacts."""

import csv
import gzip
import io
import json
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest import mock

from hypothesis import given
from hypothesis import strategies as st

from stream_cliques.logs import sources
from stream_cliques.logs.contact_log import read_contacts

START = datetime(2024, 3, 13)
SPELLINGS = {  # of a count of quarter seconds: how it is written, and what it means
    "whole": (str, int),
    "with a point": (lambda n: f"{n}.0", int),
    "decimal": (lambda n: str(n / 4), lambda n: n / 4),
    "exponent": (lambda n: f"{n / 4:.9e}", lambda n: n / 4),
    "ISO": (
        lambda n: (START + timedelta(seconds=n / 4)).isoformat(),
        lambda n: START + timedelta(seconds=n / 4),
    ),
    "zoned": (
        lambda n: f"{START + timedelta(seconds=n, hours=n % 3):%Y-%m-%dT%H:%M:%S}+0{n % 3}:00",
        lambda n: START.replace(tzinfo=UTC) + timedelta(seconds=n),
    ),
    "local": (
        lambda n: f"{START + timedelta(seconds=n):%d/%m/%Y %H:%M:%S}",
        lambda n: START + timedelta(seconds=n),
    ),
}
LABELS = st.one_of(
    st.integers(0, 30).map(str),
    st.text("019x-", min_size=1, max_size=3),
    st.text("ab1 ,;|\"'\t\né李", min_size=1, max_size=5).filter(lambda label: label == label.strip()),
)
CONTACTS = st.one_of(
    st.lists(st.tuples(labels, labels, st.integers(0, 30_000)), min_size=1, max_size=60)
    for labels in (LABELS, st.integers(0, 30).map(str))
)


@st.composite
def written(draw, rows):
    order = draw(st.permutations(["source", "target", "time", *draw(st.sampled_from([[], ["rssi"]]))]))
    records = [{"source": u, "target": v, "time": t, "rssi": "-70"} for u, v, t in rows]
    table = [[record[name] for name in order] for record in records]
    delimiter = draw(st.sampled_from([",", ";", "\t", " ", "|", "JSON Lines", "JSON"]))
    if "JSON" in delimiter:
        objects = [json.dumps(dict(zip(order, row, strict=True)), ensure_ascii=False) for row in table]
        return "\n".join(objects) if delimiter == "JSON Lines" else f"[{','.join(objects)}]", {}
    has_header = draw(st.booleans())
    if has_header:
        table.insert(0, [draw(st.sampled_from([name, name.upper(), name.title()])) for name in order])
    buffer = io.StringIO(draw(st.sampled_from(["", "# a comment\n", "\n"])))
    buffer.seek(0, io.SEEK_END)
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    if delimiter == " " and any("\t" in cell for row in table for cell in row):
        quoting = csv.QUOTE_ALL
    ending = draw(st.sampled_from(["\n", "\r\n", "\n\n"]))
    csv.writer(buffer, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(table)
    roles = [{"source": "u", "target": "v", "time": "t"}.get(name, "_") for name in order]
    # Labels this wild can make a few rows without a header mean something else with another delimiter.
    options = {} if has_header else {"columns": roles, "delimiter": delimiter}
    return buffer.getvalue(), options | ({"decimal": "."} if delimiter == ";" else {})


@given(CONTACTS, st.sampled_from(list(SPELLINGS)), st.data())
def test_a_random_log_in_a_random_dialect(contacts, spelling, data):
    spell, mean = SPELLINGS[spelling]
    text, options = data.draw(written([(u, v, spell(n)) for u, v, n in contacts]))
    content = text.encode(data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))
    block_bytes = data.draw(st.sampled_from([600, 1 << 20]))
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(sources, "BLOCK_BYTES", block_bytes):
        path = Path(folder, "log")
        path.write_bytes(gzip.compress(content) if data.draw(st.booleans()) else content)
        log = read_contacts(path, **options)
        found = list(log)
    assert sorted(found) == sorted((u, v, mean(n)) for u, v, n in contacts)
    assert [t for _, _, t in found] == sorted(t for _, _, t in found)
    assert log.counts.read == len(contacts)
