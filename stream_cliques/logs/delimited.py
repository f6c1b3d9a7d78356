"""Delimited text: its layout and columns are sniffed from the first lines, and then its blocks are read."""

import re
from collections.abc import Iterator
from itertools import chain

from stream_cliques.errors import Aside, ContactError, shown
from stream_cliques.logs.printed_tuples import are_tuples, without_brackets
from stream_cliques.patterns import Pattern
from stream_cliques.read.delimited import BlockReader, Layout, Line, comment_marks
from stream_cliques.read.reading import Reading, Rows
from stream_cliques.read.roles import Roles
from stream_cliques.read.sample import Sample
from stream_cliques.read.text import TextBlock
from stream_cliques.sniff.layout import find_layout, sample_lines
from stream_cliques.sniff.resolver import select_columns

_KONECT_ROLES = Roles(0, 1, 3)
_AFTER_AN_EMPTY_LINE = Pattern(rb"^[ \t,;]*\n([ \t,;]*[^\s,;].*)", re.M)


def delimited_rows(name: str, blocks: Iterator[TextBlock], reading: Reading) -> Iterator[Rows]:
    if reading.options.header is not None:
        blocks = _section(name, blocks, reading.options.header)
    lines, blocks = first_lines(blocks, reading)
    if reading.options.separator in (None, ",") and are_tuples(lines):
        lines, blocks = without_brackets(lines, blocks)
    return laid_out_rows(name, find_layout(lines, reading.options), blocks, reading)


def _section(name: str, blocks: Iterator[TextBlock], header: str) -> Iterator[TextBlock]:
    """From the first line that holds some text, up to an empty line that no row of the same table follows."""
    begins = re.compile(re.escape(header.encode()), re.I).search
    mark, width, before = b"", 0, b""  # `before` is the last line of the block before
    for block in blocks:
        if not mark and (found := begins(block.data.replace(b'"', b""))) is not None:
            block = block.from_line(block.first_line + found.string.count(b"\n", 0, found.start()))
            line = block.data.partition(b"\n")[0]
            mark = max((b",", b";", b"\t", b"|"), key=line.count)
            width = line.count(mark)
        if not mark:
            continue
        for after in _AFTER_AN_EMPTY_LINE.finditer(before + block.data):
            if after[1].count(mark) < width:
                data = block.data[: after.start(1) - len(before)]
                yield TextBlock(block.first_line, data.count(b"\n"), data)
                return
        before = block.data[block.data.rfind(b"\n", 0, -1) + 1 :]
        yield block
    if not mark:
        raise ContactError(f"no line of {name} holds {shown(header)}. Check --header, or the preset.")


def first_lines(blocks: Iterator[TextBlock], reading: Reading) -> tuple[list[Line], Iterator[TextBlock]]:
    """Enough lines to find the layout, and the blocks again."""
    options = reading.options
    spaced_marks = tuple(f"{mark} " for mark in comment_marks(options))
    held: list[TextBlock] = []
    lines: list[Line] = []
    content = 0
    for whole in blocks:
        block = whole.from_line(options.skip_lines + 1)
        found = sample_lines(block, options, brief=reading.roles is not None)
        if fresh := sum(not line.text.startswith(spaced_marks) for line in found):
            held.append(block)
        elif content:
            continue
        lines = (lines if content else lines[-50:]) + found
        content += fresh
        if content > 1:
            break
    return lines, chain(_released(held), blocks)


def _released(held: list[TextBlock]) -> Iterator[TextBlock]:
    while held:
        yield held.pop(0)


def laid_out_rows(
    name: str, layout: Layout, blocks: Iterator[TextBlock], reading: Reading, *, is_sheet: bool = False
) -> Iterator[Rows]:
    if (reader := block_reader(name, layout, reading, is_sheet=is_sheet)) is None:
        return
    for block in blocks:
        if (block := block.from_line(layout.first_line)).data:
            yield reader.read(block)
    if reader.unfinished is not None:
        yield reader.read_lines(reader.unfinished, is_last=True)


def block_reader(
    name: str, layout: Layout, reading: Reading, *, is_sheet: bool = False, is_feed: bool = False
) -> "BlockReader | None":
    """A reader of the columns that the layout's sample shows, or None if the sample has no rows."""
    unit = "row" if is_sheet else "line"
    if layout.titles:
        reading.note_once(
            "title",
            Aside(
                f"{name}: left out {len(layout.titles)} {unit}(s) above the header: {shown(layout.titles[0])}"
            ),
        )
    if layout.late_header is not None and reading.options.bad_rows == "stop":
        raise ContactError(
            f"{name}, {unit} {layout.late_header}: this is a header, but what stands above it looks like "
            f"contacts. For a title, give --skip-lines {layout.late_header - 1}. For contacts, give "
            "--bad-rows skip."
        )
    if not layout.sample:
        return None
    usual = _KONECT_ROLES if layout.is_konect and layout.names is None else None
    if usual and layout.width < 4 and reading.options.roles is None:
        raise ContactError(
            f"{name} is a KONECT network with no fourth column, so it has no times. "
            "If its third column is a time, give --columns u,v,t."
        )
    shown_rows = [f"{unit} {number}: {shown(line, 120)}" for number, line in layout.sample_lines]
    sample = Sample(
        name, layout.names, layout.sample, layout.width, shown_rows, usual, layout.delimiter, is_feed
    )
    return BlockReader(name, is_sheet, layout, select_columns(sample, reading), reading)
