"""Each kind of file gives the same contacts."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from datetime import datetime, time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from stream_cliques.errors import ContactError, SettingsError
from tests.logs.support import CONTACTS, CSV, notes_of, read, text_of, workbook

OBJECTS = [{"source": u, "target": v, "time": t} for u, v, t in CONTACTS]


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(**files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            data = content.encode() if isinstance(content, str) else content
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


def parquet(objects):
    pq.write_table(pa.Table.from_pylist(objects), buffer := io.BytesIO(), row_group_size=3)
    return buffer.getvalue()


def arrow_file(objects):
    table, buffer = pa.Table.from_pylist(objects), io.BytesIO()
    with pa.ipc.new_file(buffer, table.schema) as writer:
        writer.write(table)
    return buffer.getvalue()


NESTED = [{"a": {"id": u}, "b": {"id": v}, "ts": t} for u, v, t in CONTACTS]
FILES = {
    "csv": CSV,
    "tsv": text_of("{t}\t{u}\t{v}"),
    "spaces": text_of("{t} {u} {v}"),
    "aligned": text_of("  {t:>5}   {u:<6} {v:<6}"),
    "spaces and tabs": text_of("{u} {v}\t1 {t}", "% asym positive"),
    "semicolons": text_of("{u};{v};{t},0;0,5", "von;nach;Zeit;Abstand"),
    "bars": text_of("{u}|{v}|{t}"),
    "quotes": text_of('"{u}","{v}","{t}"', '"u","v","t"'),
    "spaces around quotes": text_of('"{u}" , "{v}" , {t}'),
    "quoted line break": text_of('{u},{v},{t},"one,\n# ""two"""', "u,v,t,note"),
    "header behind a hash": text_of("{t} {u} {v}", "# a study\n# time from to\n# 4 rows"),
    "unnamed index": text_of("{i},{t},7,{u},{v}", ",contact_time,day,id1,id2"),
    "R row names": text_of('"{i}" "{u}" "{v}" {t}', '"who" "whom" "t"'),
    "numbered header": text_of("{i},{u},{v},{t}", ",0,1,2"),
    "header in any case": text_of("{v},{t},{u}", " TARGET , Time Stamp,source"),
    "title": "Batch, ward 3\nExported,2024-03-01,by Kim\n\n" + CSV,
    "title over an unknown header": "Ward 3,,\n" + text_of("{u},{v},{t}", "wer,wen,wann"),
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "trailing delimiter": text_of("{u},{v},{t},", "u,v,t"),
    "blank rows": CSV.replace("\n", "\n\n,,\n  \n"),
    "comments between rows": CSV.replace("\n", "\n# note, 1, 2\n"),
    "joined end to end": text_of("{u},{v},{t}", "u,v,t", CONTACTS[:2])
    + text_of("{u},{v},{t}", "\ufeffu,v,t", CONTACTS[2:]),
    "whole times with a point": text_of("{u},{v},{t}.0"),
    "exponents": text_of("{u},{v},{t:e}"),
    "no last line end": CSV.rstrip(),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "UTF-8 mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "UTF-32": CSV.encode("utf-32"),
    "code page in an unused column": text_of("{u},{v},{t},café", "u,v,t,room").encode("cp1252"),
    "JSON Lines": "// log\n" + "".join(json.dumps(record) + "\n\n" for record in OBJECTS),
    "JSON Lines of lists": text_of('["{u}", "{v}", {t}]'),
    "nested JSON": "\n".join(map(json.dumps, NESTED)),
    "JSON array": json.dumps(OBJECTS),
    "JSON array of lists": json.dumps(CONTACTS),
    "indented JSON": "// log\n" + json.dumps(OBJECTS, indent=2),
    "indented JSON objects": "\n".join(json.dumps(record, indent=2) for record in OBJECTS),
    "Parquet": parquet(OBJECTS),
    "nested Parquet": parquet(NESTED),
    "Arrow": arrow_file(OBJECTS),
    "xlsx": workbook(About=[["A study"]], Log=[["Ward 3"], [], ["From", "To", "Time", "Note"], *CONTACTS]),
    "xlsx without a header": workbook(Log=CONTACTS),
    "gz": gzip.compress(CSV[:20].encode()) + gzip.compress(CSV[20:].encode()),
    "bz2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zst": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "zip": zipped(**{"README": "About 4 contacts", "__MACOSX/._log": "\0\5", "data/log": CSV}),
    "tar": tarred(log=CSV),
    "Parquet in a zip in a tar.gz": gzip.compress(tarred(inner=zipped(log=parquet(OBJECTS)))),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_kind_of_file_gives_the_same_contacts(kind, write):
    contacts = read(write(FILES[kind]))
    assert contacts == CONTACTS
    assert {type(t) for _, _, t in contacts} == {int}


@pytest.mark.parametrize("kind", FILES)
def test_each_kind_of_file_can_come_through_standard_input(kind, write, monkeypatch):
    with write(FILES[kind]).open() as file:
        monkeypatch.setattr("sys.stdin", file)
        assert read("-") == CONTACTS


@pytest.mark.parametrize("kind", ["gz", "bz2", "xz", "zst", "zip", "Parquet", "Arrow", "xlsx"])
def test_a_file_that_is_cut_short_is_refused(kind, write):
    with pytest.raises(ContactError, match="log is damaged or cut short"):
        read(write(FILES[kind][:-9]))


@pytest.mark.parametrize("size", [530, 1024, 1100])
def test_a_tar_that_is_cut_short_is_refused(size, write):
    with pytest.raises(ContactError, match="damaged or cut short"):
        read(write(tarred(one=CSV, two=CSV)[:size]))


def test_files_of_different_formats_are_merged_by_time(write):
    paths = [
        write("t u v\n1 7 8\n30 7 9\n", "a"),
        write('{"u": 7, "v": "x", "t": 2.5}\n', "b"),
        write("", "c"),
    ]
    assert read(paths) == [("7", "8", 1), ("7", "x", 2.5), ("7", "9", 30)]
    assert "merged 3 files by time" in notes_of(paths)


def test_a_folder_is_read_like_an_archive(write, tmp_path):
    write(parquet(OBJECTS[2:]), "part-0"), write(parquet(OBJECTS[:2]), "part-1"), write("", "_SUCCESS")
    assert sorted(read(tmp_path)) == sorted(CONTACTS)


def test_an_archive_with_another_table_says_how_to_choose(write):
    path = write(zipped(**{"log.csv": CSV, "people.txt": "ann 3A\nbob 3B\n"}))
    with pytest.raises(ContactError, match=r"(?s)log/people\.txt.*--files"):
        read(path)
    assert read(path, files="*.csv") == CONTACTS


def test_archives_nest_only_so_deep(write):
    data = CSV.encode()
    for _ in range(8):
        data = gzip.compress(data)
    with pytest.raises(ContactError, match="packed more than"):
        read(write(data))


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: zipped(log=data), lambda data: tarred(log=data)]
)
def test_an_endless_line_is_refused_inside_an_archive(pack, write):
    with pytest.raises(ContactError, match=r"line 2: .* longer than the limit"):
        read(write(pack(b"a,b,1\n" + b"x" * 5_000_000)), bad_rows="skip")


def test_an_endless_cell_or_json_record_is_refused(write):
    with zipfile.ZipFile(io.BytesIO(workbook(Log=CONTACTS))) as book:
        parts = {
            name: book.read(name).replace(b">dee<", b">" + b"x" * 5_000_000 + b"<")
            for name in book.namelist()
        }
    with pytest.raises(ContactError, match="a cell past the limit"):
        read(write(zipped(**parts)))
    with pytest.raises(ContactError, match="longer than the limit"):
        read(write(gzip.compress(b'[{"u": "' + b"x" * 5_000_000)))


def test_a_workbook_with_two_logs_asks_which(write):
    path = write(workbook(Monday=CONTACTS[:2], Tuesday=CONTACTS[2:]))
    with pytest.raises(ContactError, match=r"'Monday', 'Tuesday'.*--sheet"):
        read(path)
    assert read(path, sheet="tuesday") == CONTACTS[2:]
    assert read(path, sheet="*") == CONTACTS
    with pytest.raises(SettingsError, match="no sheet 'Friday'"):
        read(path, sheet="Friday")


def test_a_workbook_keeps_its_dates_and_names_its_bad_row(write):
    rows = [["date", "time", "a", "b"], [datetime(2024, 3, 1), time(9, 30), 7.0, "x, y"]]
    assert read(write(workbook(Log=rows))) == [("7", "x, y", datetime(2024, 3, 1, 9, 30))]
    with pytest.raises(ContactError, match="sheet 'Log', row 4: a label is missing"):
        read(write(workbook(Log=[*rows, [], [datetime(2024, 3, 1), time(10), "#N/A", "y"]])))


def test_a_code_page_is_read_when_it_is_named(write):
    path = write("Zoë,José,1\n".encode("cp1252"))
    with pytest.raises(ContactError, match=r"line 1: .*--encoding cp1252.*'Zoë'"):
        read(path, encoding="utf-8")
    assert read(path, encoding="cp1252") == [("Zoë", "José", 1)]


@pytest.mark.parametrize("label", ["007", "+7", "0x7", "0X7", "-0", "-07", "7.0", "1e3", "9" * 19, "9" * 30])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";", "|"])
def test_a_label_that_only_looks_like_a_number_keeps_its_spelling(label, delimiter, write, tiny_limits):
    rows = [(str(i % 5), str(i % 7 + 5), i * 20) for i in range(200)]
    rows[150], rows[199] = (label, "7", 3000), ("7", label, 3980)
    assert read(write(text_of(delimiter.join(["{u}", "{v}", "{t}"]), contacts=rows))) == rows


def test_json_numbers_and_texts_are_the_same_label(write):
    path = write('{"u": 7, "v": "007", "t": 1}\n{"u": "7", "v": 8.0, "t": "2"}\n')
    assert read(path) == [("7", "007", 1), ("7", "8", 2)]


def test_a_long_json_array_on_one_line_is_read_piece_by_piece(write, tiny_limits):
    rows = [(f"é{i}", "b", i) for i in range(500)]
    assert read(write(json.dumps([dict(zip("uvt", row, strict=True)) for row in rows]))) == rows


def test_hashtags_are_labels_and_not_comments(write):
    assert read(write("# tags\n#a #b 1\n#b #c 2\nd #a 3\n")) == [
        ("#a", "#b", 1),
        ("#b", "#c", 2),
        ("d", "#a", 3),
    ]


def test_a_comment_that_could_be_a_contact_is_mentioned(write):
    path = write(CSV + "#eve,ann,120\n")
    assert read(path) == CONTACTS
    assert "line 6: '#eve,ann,120'" in notes_of(path)
    assert read(path, comment="") == [*CONTACTS, ("#eve", "ann", 120)]


@pytest.mark.parametrize("label", ["NA", "null", "12.0"])
def test_a_label_that_an_export_may_have_spoilt_is_mentioned(label, write):
    assert repr(label) in notes_of(write(CSV + f"ann,{label},120\n"))


@pytest.mark.parametrize("content", ["", "\n\n", "u,v,t\n", "# nothing yet\n", "[]", parquet([])])
def test_an_empty_log_has_no_contacts_and_says_so(content, write):
    assert read(write(content)) == []
    assert "no rows" in notes_of(write(content))
