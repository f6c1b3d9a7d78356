"""Bytes in any encoding become blocks of whole UTF-8 lines that end in a line feed."""

import codecs
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from stream_cliques.errors import ContactError, shown
from stream_cliques.read.byte_scans import count_lines
from stream_cliques.transcoding import Transcoder

_USUAL_LINE = 80  # bytes
MAX_LINE_BYTES = 1 << 20  # real lines are thousands of times shorter; past this a file is not a log


class TextBlock(NamedTuple):
    first_line: int
    line_count: int
    data: bytes

    def lines(self) -> list[str]:
        """Bytes that are not UTF-8 survive as surrogates: they matter only in a column that is used."""
        return self.data.decode(errors="surrogateescape").split("\n")[:-1]

    def from_line(self, number: int) -> "TextBlock":
        dropped = min(max(number - self.first_line, 0), self.line_count)
        data = self.data.split(b"\n", dropped)[-1] if dropped else self.data
        return TextBlock(self.first_line + dropped, self.line_count - dropped, data)


class Lines(Sequence[bytes]):
    """Whole lines that are cut apart only when they are asked for, since a fast reader takes `data`."""

    def __init__(self, data: bytes) -> None:
        self.data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
        self._lines: list[bytes] | None = None

    def _cut(self) -> list[bytes]:
        if self._lines is None:
            self._lines = self.data.split(b"\n")[:-1]
        return self._lines

    def __len__(self) -> int:
        return len(self._cut())

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._cut())

    def __getitem__(self, place: Any) -> Any:
        return self._cut()[place]


def rough_count(lines: Sequence[bytes]) -> int:
    """How many lines there are, without cutting a block apart."""
    return len(lines.data) // _USUAL_LINE + 1 if isinstance(lines, Lines) else len(lines)


def joined(lines: Sequence[bytes]) -> bytes:
    """With a line feed after each."""
    return lines.data if isinstance(lines, Lines) else b"\n".join([*lines, b""])


def utf8_pieces(
    name: str, pieces: Iterable[bytes], encoding: str | None, note: Callable[[str], None]
) -> tuple[bytes, Iterator[bytes]]:
    """The text's beginning, and all of it piece by piece."""
    transcoded = _transcoded(name, pieces, Transcoder(name, encoding, note))
    head = next(transcoded, b"").removeprefix(codecs.BOM_UTF8)
    if head[:4096].count(0) > max(8, len(head[:4096]) // 400) and b"\0" in head[:64]:
        raise ContactError(
            f"{name} is not text, nor any format that can be read: delimited text, JSON, Parquet, "
            "xlsx, or one of these in gz, bz2, xz, zst, zip or tar. If it is text, name its --encoding."
        )
    return head, chain([head], transcoded)


def _transcoded(name: str, pieces: Iterable[bytes], transcoder: Transcoder) -> Iterator[bytes]:
    for piece in chain(pieces, [b""]):
        try:
            text = transcoder.to_utf8(piece, is_last=not piece)
        except UnicodeError as error:
            raise ContactError(
                f"{name}: the text is not valid {transcoder.encoding} ({getattr(error, 'reason', error)}). "
                "Name the right --encoding, or save the file as UTF-8."
            ) from None
        if text:
            yield text


def not_utf8(cell: str) -> str | None:
    """The complaint about a cell whose bytes are not UTF-8, if they are not."""
    try:
        cell.encode()
    except UnicodeEncodeError:
        raw = cell.encode(errors="surrogateescape")
        return (
            f"{shown(raw)} is not UTF-8. Name the file's code page: --encoding cp1252 (Western European "
            f"Windows) would read it as {shown(raw.decode('cp1252', 'replace'))}."
        )
    return None


def line_blocks(name: str, pieces: Iterable[bytes]) -> Iterator[TextBlock]:
    """Cut text at line ends of any kind. A line past the limit is refused before more of it is read."""
    line = 1
    rest = b""
    after_return = False
    for piece in pieces:
        if after_return:
            piece = piece.removeprefix(b"\n")
        after_return = piece.endswith(b"\r")
        if b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        first_end = piece.find(b"\n")
        if len(rest) + (len(piece) if first_end < 0 else first_end) > MAX_LINE_BYTES:
            raise line_too_long(name, line, rest or piece)
        if first_end < 0:
            rest += piece
            continue
        end = piece.rfind(b"\n") + 1
        data, rest = b"".join((rest, memoryview(piece)[:end])), piece[end:]
        count = count_lines(data)
        yield TextBlock(line, count, data)
        line += count
    if rest := rest.rstrip(b"\x1a"):  # DOS tools end a file with Ctrl-Z
        yield TextBlock(line, 1, rest + b"\n")


def line_too_long(name: str, line: int, start: bytes) -> ContactError:
    return ContactError(
        f"{name}, line {line}: the line that begins {shown(start[:30].decode(errors='replace'))} is longer "
        f"than the limit of {MAX_LINE_BYTES:,} bytes. Check that this is a log with one contact a line."
    )
