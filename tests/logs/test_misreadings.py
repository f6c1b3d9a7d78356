"""Logs whose first look misleads. Each is read rightly, or stops with an option that works."""

import random
import re
import zipfile

import pytest

from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.read.plan import ReadPlan
from stream_cliques.sniff.pairs import plausible_roles
from tests.command import command
from tests.logs.support import CONTACTS, CSV, notes_of, read, text_of, workbook


@pytest.mark.parametrize(
    ("pattern", "header"),
    [
        ("{u}\t{v}\t{t},0\t1,2", None),
        ("{u}\t{v}\t{t}\t1,5\t2,5", "u\tv\tt\tx\ty"),
        ("{u}\t{v}\tp{i}\t{t}\t1\t1.0,2.0,-3.0", "SOURCE_SUB\tTARGET_SUB\tPOST\tTIMESTAMP\tMOOD\tPROPERTIES"),
        ("{u}\t{v}\t{t}\tx,1,y;2;z", None),
        ("{u}|{v}|{t},0|1,5", "u|v|t|x"),
        ("{u} {v} {t} 1,5 2,5", "u v t x y"),
        ("{u},\t{v},\t{t}", None),
        ('{u},{v},{t},"x\t1\ty"', "u,v,t,note"),
        ("{u},{v},{t},1|2|3", "u,v,t,tags"),
    ],
)
def test_marks_inside_cells_are_no_delimiters(pattern, header, write):
    assert read(write(text_of(pattern, header))) == CONTACTS


@pytest.mark.parametrize(
    "text",
    [
        "date,caller,callee,talk_time\n2024-03-14 09:00,a,b,100\n2024-03-14 12:00,a,c,120\n",
        "start,id1,id2,contact_time\n2024-03-14 09:00,a,b,120\n2024-03-14 12:00,a,c,100\n",
        "date,u,v,time\n2024-03-14 09:00,a,b,80\n2024-03-14 12:00,a,c,70\n",
        "u,v,date,time\na,b,2024-03-14,930\na,c,2024-03-14,1200\n",
    ],
)
def test_numbers_named_as_a_time_do_not_beat_dates(text, write):
    with pytest.raises(ContactError, match="more than one way") as raised:
        read(write(text))
    offered = re.search(r"--columns (\S+)", str(raised.value))[1]
    assert str(read(write(text), columns=offered)[-1][2]) == "2024-03-14 12:00:00"


@pytest.mark.parametrize(
    ("names", "first", "second"), [("time", "0900", "1700"), ("time", "090000", "170000"), ("hour", 9, 17)]
)
def test_a_date_takes_its_hour_from_numbers(names, first, second, write):
    path = write(f"u,v,date,{names}\na,b,2024-03-14,{second}\na,c,2024-03-15,{first}\n")
    assert [str(t) for _, _, t in read(path)] == ["2024-03-14 17:00:00", "2024-03-15 09:00:00"]


def test_the_minutes_after_an_hour_are_not_dropped(write):
    path = write("u,v,date,hour,minute\na,b,2024-03-14,9,30\n")
    assert str(read(path)[0][2]) == "2024-03-14 09:30:00"


@pytest.mark.parametrize("days", [(1, 1, 2, 2), (20240314, 20240314, 20240315, 20240315)])
@pytest.mark.parametrize("times", [(10, 20, 10, 20), (10, 20, 5, 6), (10, 10, 10, 10)])
@pytest.mark.parametrize("name", ["time", "hour"])
def test_a_time_that_starts_again_each_day(days, times, name, write):
    rows = "".join(f"x,y,{day},{time}\n" for day, time in zip(days, times, strict=True))
    with pytest.raises(ContactError, match="starts again with each 'day'"):
        read(write(f"a,b,day,{name}\n{rows}"))


@pytest.mark.parametrize(
    "text",
    [
        "u,v,day,contact_time\na,b,30,40\na,c,1,90000\nb,c,30,20\n",
        "u,v,date,t\na,b,2024-03-14,40\na,c,2024-03-15,90000\nb,c,2024-03-14,20\n",
        "u,v,birth_date,t\na,b,1990-03-14,40\na,c,1980-03-15,90000\nb,c,1999-03-14,20\n",
    ],
)
def test_a_time_that_runs_on_through_the_days_stays(text, write):
    assert [t for _, _, t in read(write(text))] == [20, 40, 90000]


@pytest.mark.parametrize("roster", ["a_people.csv", "z_people.csv"])
@pytest.mark.parametrize("log", [CSV, text_of("{t} {u} {v}")])
def test_a_roster_beside_the_log_is_not_merged(roster, log, write, tmp_path):
    paths = [write(log, "log.csv"), write("name,class,age\nann,3B,9\nbob,3A,10\n", roster)]
    with pytest.raises(ContactError, match=rf"{roster} may be none.*--files"):
        read(tmp_path)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in paths:
            archive.write(path, path.name)
    with pytest.raises(ContactError, match=rf"{roster} may be none.*--files"):
        read(tmp_path / "all.zip")
    assert read(tmp_path / "all.zip", files="log*") == CONTACTS


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("6,2,4,1300000011.7\n6,5,2,1300000041.5\n1,15,1,1300000140.3\n4,3,7,1300000277.3\n", "u,v,_,t"),
        ("1 2 1 32\n1 3 1 606\n1 2 1 632\n1 3 2 818\n", "u,v,_,t"),
        ("1 23 75\n8 15 40\n10 48 51\n17 27 65\n19 45 18\n28 46 8\n", "u,v,t"),
        ("44520 1551 1780 3B 3A\n44520 1552 1700 3B 3B\n44520 1613 1855 2A 2B\n", "t,u,v"),
    ],
)
def test_a_few_rows_of_numbers_are_read_rightly_or_asked_about(text, columns, write):
    try:
        contacts = read(write(text))
    except ContactError as error:
        assert f"--columns {columns} " in f"{error} "
    else:
        assert contacts == read(write(text), columns=columns)


@pytest.mark.parametrize("by_pair", [True, False])
def test_small_logs_out_of_time_order_are_seldom_misread(by_pair):
    rng, missed = random.Random(1), 0
    for _ in range(400):
        people, span = rng.choice([8, 50, 200]), rng.choice([100, 1000])
        rows = [
            (*sorted(rng.sample(range(people), 2)), rng.randrange(span)) for _ in range(rng.randint(4, 30))
        ]
        cells = [list(map(str, row)) for row in (sorted(rows) if by_pair else rows)]
        missed += (0, 1, 2) not in [roles.keys for roles in plausible_roles(None, cells, 3, ReadPlan())]
    assert missed <= 2


@pytest.mark.parametrize("pattern", ["('{u}', '{v}', {t})", '("{u}", "{v}", {t}),', "({u}, {v}, {t})"])
def test_printed_tuples(pattern, write):
    assert read(write(text_of(pattern))) == read(write(text_of(pattern)), delimiter=",") == CONTACTS


def test_brackets_around_labels_stay(write):
    assert read(write("(a),(b),1,(x)\n")) == [("(a)", "(b)", 1)]


@pytest.mark.parametrize("dittos", [1, 2, 3])
@pytest.mark.parametrize("pattern", ["{u},{v},{t},{note}", "{u},{v},{note},{t}"])
def test_ditto_marks_swallow_no_row(pattern, dittos, write):
    notes = ["hall", *['"'] * dittos, "yard", "yard"]
    rows = [
        pattern.format(u=u, v=v, t=t, note=note) for (u, v, t), note in zip(CONTACTS, notes, strict=False)
    ]
    assert read(write("\n".join([pattern.format(u="u", v="v", t="t", note="note"), *rows]))) == CONTACTS


def test_a_ditto_mark_is_no_label(write):
    with pytest.raises(ContactError, match="line 3: a ditto mark"):
        read(write('u,v,t\na,b,1\n",c,2\n",d,3\n'))


def test_a_quoted_cell_that_holds_rows_is_mentioned(write):
    assert "line 2: a quoted cell takes in" in notes_of(write('u,v,t,x\na,b,1,"big\na,c,2,hall"\n'))


@pytest.mark.parametrize("column", ["u", "from", "1"])
def test_where_compares_labels_as_text(column, write):
    path = write("from,to,t\n1E10,a,1\n10E9,a,2\n7,a,3\n7.0,a,4\n")
    assert [u for u, _, _ in read(path, where=[f"{column}!=1E10", f"{column}!=7"])] == ["10E9", "7.0"]


def test_where_with_a_date_on_numbers_gives_the_number(write):
    with pytest.raises(SettingsError, match="2024-03-15 is 1710460800"):
        read(write("a,b,1710400000\n"), where="t>2024-03-15", bad_rows="skip")


@pytest.mark.parametrize("bad_rows", ["stop", "skip"])
@pytest.mark.parametrize(
    "text",
    [
        "Exported by,Ann,14/03/2024 10:00\nfrom,to,time\nAnn,b,14/03/2024 09:00\n",
        "Exported by,Ann,14/03/2024 10:00\nwho,whom,when\nAnn,b,14/03/2024 09:00\n",
        "Report;Site A;2024-03-14\nu;v;t\nAnn;b;2024-03-14\n",
        "Ward 3;Site A;2024-03-14\nu;v;t\nAnn;b;5\n",
    ],
)
def test_a_title_with_the_shape_of_a_contact(text, bad_rows, write):
    assert [contact[:2] for contact in read(write(text), bad_rows=bad_rows)] == [("Ann", "b")]


def test_a_line_that_may_be_a_title_or_a_contact_names_both_remedies(write):
    path = write("x,y,1\nu,v,t\na,b,2\n")
    with pytest.raises(ContactError, match=r"line 2.*--skip-lines 1.*--bad-rows skip"):
        read(path)
    assert (len(read(path, skip_lines=1)), len(read(path, bad_rows="skip"))) == (1, 2)


def test_a_header_whose_last_name_stands_for_many_columns(write):
    path = write(text_of("{u},{v},{t}.0,0,0.1,0.2,0.3", "user_id,item_id,timestamp,state,list_of_features"))
    assert read(path, columns="u,v,t") == CONTACTS
    with pytest.raises(ContactError, match="--columns by position"):
        read(path)


@pytest.mark.parametrize("mark", ",;\t")
def test_csv_in_the_first_column_of_a_sheet(mark, write):
    assert read(write(workbook(log=[[line] for line in CSV.replace(",", mark).splitlines()]))) == CONTACTS


def test_from_and_to_that_hold_dates_are_times(write):
    with pytest.raises(ContactError, match="u=person,v=other,t=from or --columns u=person,v=other,t=to"):
        read(write("person,other,from,to\na,b,2024-03-14 09:00,2024-03-14 09:05\n"))


def test_json_by_column_names_the_layout_to_write(write):
    with pytest.raises(ContactError, match='orient="records"'):
        read(write('{"u":{"0":"a","1":"a"},"v":{"0":"b","1":"c"},"t":{"0":1,"1":2}}'))


def test_an_ignored_placeholder_gets_no_remark(tmp_path):
    (tmp_path / "log.csv").write_text("tag,room,at\na,r,0\nb,r,5\na,not_home,20\nb,not_home,30\n")
    call = (
        "replay",
        tmp_path / "log.csv",
        "--columns",
        "node=tag,place=room,t=at",
        "--until-next",
        "--delta",
        0,
    )
    assert "--ignore=not_home" in command(*call)[1]
    assert "not_home" not in command(*call, "--ignore=not_home")[1]
