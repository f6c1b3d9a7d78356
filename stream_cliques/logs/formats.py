"""Tells formats apart by their first bytes, never by a name, and unpacks compressed files and archives."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

import pyarrow as pa

from stream_cliques.errors import ContactError, NeedsFileChoice
from stream_cliques.logs import sources
from stream_cliques.logs.delimited import delimited_rows
from stream_cliques.logs.record_files import recorded_before, whole_lines_reader
from stream_cliques.logs.sources import ByteStream, Pipe, damaged, is_wanted_member, printable
from stream_cliques.patterns import Pattern
from stream_cliques.read.envelopes import Envelope, file_label, is_capture
from stream_cliques.read.json_records import unframed
from stream_cliques.read.presets import JUDGED_CHARACTERS
from stream_cliques.read.reading import Reading, Rows
from stream_cliques.read.text import line_blocks, utf8_pieces

if TYPE_CHECKING:
    import tarfile
    import zipfile

MAX_NESTING = 5  # a gzipped log in a zip in a tar.gz is four deep; an archive can hold itself for ever

_BZIP2 = Pattern(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")
_JSON_START = Pattern(rb"(?:\s|(?:[#%]|//)[^\n]*+)*+(?=[\[{])")
_ARROW_CODECS = {b"\x28\xb5\x2f\xfd": "zstd", b"\x50\x2a\x4d\x18": "zstd", b"\x04\x22\x4d\x18": "lz4"}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as plain .xlsx or as CSV",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
    b"%PDF-": "a PDF document, not a contact log. Export the table as CSV",
    b"SQLite format 3\0": "an SQLite database. Export the table as CSV",
    b"version https://git-lfs": "a Git LFS pointer, not the log itself. Run git lfs pull",
    **dict.fromkeys(
        (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n"),
        "an R data file. In R, load it and save the table with write.csv",
    ),
}


def file_rows(paths: Sequence[str], reading: Reading, copy_of: Mapping[str, str] = {}) -> Iterator[Rows]:
    """The rows of each file in turn. A file that is a `copy_of` a pipe goes by the pipe's name."""
    files = sources.list_files(paths, reading.options.files, reading.note)
    sizes = [0 if sources.is_pipe(path) else Path(path).stat().st_size for path in files]
    total = 0 if any(map(sources.is_pipe, files)) else sum(sizes)
    done = 0
    for path, size in zip(files, sizes, strict=True):
        is_record = recorded_before(path) is not None
        if is_record and not Path(path).exists():  # its watch has just pruned it
            continue
        given = copy_of.get(path, path)
        name = "standard input" if given == sources.STANDARD_INPUT else printable(given)
        with sources.opened(path) as file:
            pipe = Pipe(file) if sources.is_pipe(path) else None
            reading.is_live = pipe.is_live if pipe else lambda: False
            read = whole_lines_reader(file) if is_record and not pipe else file.read
            stream = ByteStream(name, pipe.read) if pipe else ByteStream(name, read, file=file)
            for rows in _stream_rows(stream, reading, 0):
                if total:
                    reading.fraction = min(1.0, (done + file.tell()) / total)
                yield rows
        done += size


def _stream_rows(stream: ByteStream, reading: Reading, depth: int) -> Iterator[Rows]:
    if depth > MAX_NESTING:
        raise ContactError(f"{stream.name} is packed more than {MAX_NESTING} deep. Unpack it first.")
    head = stream.head
    reading.envelope = Envelope(file=file_label(stream.name))
    if (unpacked := _decompressed(stream)) is not None:
        yield from _stream_rows(unpacked, reading, depth + 1)
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with stream.as_file() as file:
            yield from _zip_rows(stream.name, file, reading, depth)
    elif head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:257]:
        yield from _tar_rows(stream, reading, depth)
    elif head.startswith((b"PAR1\x15", b"ARROW1\0")):
        from stream_cliques.logs.parquet import columnar_rows

        reading.files += 1
        with stream.as_file() as file:
            yield from columnar_rows(stream.name, file, head.startswith(b"PAR1"), reading)
    else:
        reading.files += 1
        yield from _text_rows(stream, reading)


def _text_rows(stream: ByteStream, reading: Reading) -> Iterator[Rows]:
    for magic, kind in _FOREIGN.items():
        if stream.head.startswith(magic):
            raise ContactError(f"{stream.name} is {kind}.")
    if unframed(stream.head[:16]) != stream.head[:16]:
        raise ContactError(
            f"{stream.name} holds messages as a schema registry frames them. Read their topic, as in "
            "kafka://HOST/TOPIC, or pipe the file to `watch -`."
        )
    head, pieces = utf8_pieces(stream.name, iter(stream.read, b""), reading.options.encoding, reading.note)
    reading.beginning = head[:JUDGED_CHARACTERS].decode(errors="replace")
    if graph := re.match(rb"\s*(?:<[?!][^>]*>\s*)*<(gexf|graphml)\b", head):
        raise ContactError(
            f"{stream.name} is a {'GEXF' if graph[1] == b'gexf' else 'GraphML'} network. Export its edges as "
            "CSV, with one row for each time, or for each spell with its start and end."
        )
    if re.match(rb"\s*(?:<\?xml|<!doctype html|<html)", head, re.I):
        raise ContactError(f"{stream.name} is a web page or XML, not a contact log. Export the table as CSV.")
    if reading.options.delimiter is None and (start := _JSON_START.match(head)):
        from stream_cliques.logs.json_logs import json_reader

        if (reader := json_reader(head[start.end() :])) is not None:
            return reader(stream.name, pieces, reading)
    if reading.options.delimiter is None and is_capture(reading.beginning):
        from stream_cliques.logs.json_logs import capture_rows

        return capture_rows(stream.name, pieces, reading)
    return delimited_rows(stream.name, line_blocks(stream.name, pieces), reading)


def _decompressed(stream: ByteStream) -> ByteStream | None:
    head = stream.head
    damage: tuple[type[Exception], ...] = (OSError, EOFError)
    if head.startswith(b"\x1f\x8b"):
        import gzip
        import zlib

        file = gzip.GzipFile(fileobj=io.BufferedReader(stream))
        return ByteStream(stream.name, file.read, damage=(*damage, zlib.error))
    if _BZIP2.match(head):
        import bz2

        return ByteStream(stream.name, bz2.BZ2File(io.BufferedReader(stream)).read, damage=damage)
    if head.startswith(b"\xfd7zXZ\0"):
        import lzma

        read = lzma.LZMAFile(io.BufferedReader(stream)).read  # noqa: SIM115 - it holds nothing to close
        return ByteStream(stream.name, read, damage=(*damage, lzma.LZMAError))
    if codec := _ARROW_CODECS.get(head[:4]):
        unpacking = pa.CompressedInputStream(pa.PythonFile(io.BufferedReader(stream), mode="r"), codec)
        return ByteStream(stream.name, unpacking.read, damage=(*damage, pa.ArrowException))
    return None


def _tar_rows(stream: ByteStream, reading: Reading, depth: int) -> Iterator[Rows]:
    import tarfile

    found = False
    try:
        with tarfile.open(fileobj=io.BufferedReader(stream), mode="r|", tarinfo=_careful_entry()) as archive:
            for entry in archive:
                if entry.isfile() and is_wanted_member(entry.name, reading.options.files, reading.note):
                    found = True
                    file = archive.extractfile(entry)
                    assert file is not None
                    name = f"{stream.name}/{printable(entry.name)}"
                    yield from _member_rows(
                        ByteStream(name, file.read, damage=(tarfile.TarError,)), reading, depth
                    )
    except tarfile.TarError as error:
        raise damaged(stream.name, error) from None
    while stream.read():  # a compressed archive's checksum comes last
        pass
    if not found:
        raise _empty_archive(stream.name)


def _careful_entry() -> "type[tarfile.TarInfo]":
    import tarfile

    class CarefulEntry(tarfile.TarInfo):
        """`tarfile` takes a broken header after the first for the end of the archive, and loses the rest."""

        @classmethod
        def fromtarfile(cls, archive: tarfile.TarFile) -> "CarefulEntry":
            try:
                return super().fromtarfile(archive)
            except tarfile.HeaderError as error:
                if type(error).__name__ == "EOFHeaderError":
                    raise
                raise tarfile.ReadError(str(error)) from None

    return CarefulEntry


def _zip_rows(name: str, file: IO[bytes], reading: Reading, depth: int) -> Iterator[Rows]:
    import lzma
    import zipfile
    import zlib

    damage = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, NotImplementedError)
    try:
        with zipfile.ZipFile(file) as archive:
            if "xl/workbook.xml" in archive.namelist():
                from stream_cliques.logs.workbooks import workbook_rows

                yield from workbook_rows(name, file, archive, reading)
                return
            for entry in _zip_members(name, archive, reading):
                with archive.open(entry) as member:
                    stream = ByteStream(f"{name}/{printable(entry.filename)}", member.read, damage=damage)
                    yield from _member_rows(stream, reading, depth)
    except damage as error:
        raise damaged(name, error) from None


def _zip_members(name: str, archive: "zipfile.ZipFile", reading: Reading) -> "list[zipfile.ZipInfo]":
    if {"content.xml", "[Content_Types].xml"} & set(archive.namelist()):
        raise ContactError(
            f"{name} is an office document, but not an .xlsx workbook. Save it as one, or as CSV."
        )
    entries = [
        entry
        for entry in sorted(archive.infolist(), key=lambda entry: entry.filename)
        if not entry.is_dir() and is_wanted_member(entry.filename, reading.options.files, reading.note)
    ]
    if not entries:
        raise _empty_archive(name)
    if any(entry.flag_bits & 1 for entry in entries):
        raise ContactError(f"{name} is protected by a password. Unpack it first.")
    return entries


def _member_rows(stream: ByteStream, reading: Reading, depth: int) -> Iterator[Rows]:
    rows = _stream_rows(stream, reading, depth + 1)
    try:
        first = next(rows, None)
    except ContactError as error:
        if depth > 1 or isinstance(error, NeedsFileChoice):
            raise
        raise NeedsFileChoice(f"{error}\n  If that file is no log, choose the logs with --files.") from None
    if first is not None:
        yield first
        yield from rows


def _empty_archive(name: str) -> ContactError:
    return NeedsFileChoice(f"the archive {name} holds no log. Check its content and --files.")
