"""Roles from names and from content, and the options that overrule them."""

import csv
import random

import pytest

from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.logs.contact_log import read_contacts
from stream_cliques.read.roles import Roles, infer_roles, parse_columns
from tests.logs.support import CONTACTS, CSV, notes_of, read, text_of


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("t,i,j,Ci,Cj", "i,j,t"),
        ("t,i,j,DateTime", "i,j,t"),
        ("timestamp,user_a,user_b,rssi", "user_a,user_b,timestamp"),
        ("FromNodeId,ToNodeId,Time", "FromNodeId,ToNodeId,Time"),
        ("class_a,class_b,badge_a,badge_b,seen_at", "badge_a,badge_b,seen_at"),
        ("ts,src_ip,src_port,dst_ip,dst_port", "src_ip,dst_ip,ts"),
        ("duration,callee,caller,time (s)", "caller,callee,time (s)"),
        ("who,whom,when", "who,whom,when"),
    ],
)
def test_names_give_the_roles(header, expected):
    assert infer_roles(header.split(",")) == Roles(*expected.split(","))


@pytest.mark.parametrize("header", ["u,v,sent_time,read_time", "a,b,c", "t,from,to,id_x,u,v", "V1,V2,V3,t"])
def test_unclear_names_give_none(header):
    assert infer_roles(header.split(",")) is None


def generated(seed, first_time, order):
    rng = random.Random(seed)
    people, first_id = rng.choice([12, 80, 3000]), rng.choice([0, 1, 1100, 70_000_000])
    grid, now = rng.choice([1, 20, 300]), first_time
    rows = []
    for _ in range(rng.choice([60, 400])):
        now += grid * rng.choice([0, 0, 1, 1, 9])
        rows.append((*(first_id + node for node in rng.sample(range(people), 2)), now))
    if order == "pair":
        rows = sorted((min(u, v), max(u, v), t) for u, v, t in rows)
    elif order == "none":
        rng.shuffle(rows)
    return rows[::-1] if order == "newest first" else rows


LAYOUTS = {
    "t u v": lambda u, v, t, i: (t, u, v),
    "u v t": lambda u, v, t, i: (u, v, t),
    "u v weight t": lambda u, v, t, i: (u, v, 1, t),
    "u v rating t": lambda u, v, t, i: (u, v, i * 7 % 5 + 1, t),
    "u v t weight": lambda u, v, t, i: (u, v, t, i * 7 % 5 + 1),
    "t u v rssi": lambda u, v, t, i: (t, u, v, -50 - i * 7 % 40),
    "t u v class class": lambda u, v, t, i: (t, u, v, "ABC"[u % 3], "ABC"[v % 3]),
    "t u v year year": lambda u, v, t, i: (t, u, v, u % 3, v % 3),
    "index t u v": lambda u, v, t, i: (i, t, u, v),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("first_time", [0, 1_500_000_000])
@pytest.mark.parametrize("order", ["time", "pair", "newest first", "none"])
def test_content_gives_the_roles_or_asks_but_never_misreads(layout, first_time, order, write):
    for seed in range(4):
        rows = generated(seed, first_time, order)
        path = write(
            "".join(" ".join(map(str, LAYOUTS[layout](*row, i))) + "\n" for i, row in enumerate(rows))
        )
        try:
            contacts = read(path)
        except ContactError as error:
            assert "more than one way" in str(error)
            assert first_time == 0, "an epoch time leaves no doubt"
            assert order != "time" or layout == "index t u v", "nor does a log in time order"
        else:
            assert sorted(contacts) == sorted((str(u), str(v), t) for u, v, t in rows)


@pytest.mark.parametrize("header", ["V1 V2 V3", "column_0 column_1 column_2", "# time, from, to"])
def test_a_header_of_made_up_names_or_another_delimiter_does_not_mislead(header, write):
    rows = [(str(u), str(v), t) for u, v, t in generated(1, 0, "time")]
    assert read(write(text_of("{t} {u} {v}", header, rows))) == rows


def test_a_few_unordered_rows_with_a_weight(write):
    assert read(write("1 2\t1 21574\n1 2\t1 21000\n1 3\t1 22000\n2 3\t1 20000\n"))[0] == ("2", "3", 20000)


def test_a_first_scan_that_fills_the_sample_is_still_the_time(write):
    rows = [(str(u), str(v), 0) for u in range(60) for v in range(u + 1, 60)]
    assert read(write(text_of("{t} {u} {v}", contacts=rows))) == rows


def test_two_readings_show_the_rows_and_what_to_type(write):
    path = write("1 2 3\n2 3 4\n3 4 5\n")
    with pytest.raises(ContactError) as raised:
        read(path)
    assert all(
        part in str(raised.value) for part in ("line 2: '2 3 4'", "--columns t,u,v", "--columns u,v,t")
    )
    assert read(path, columns="t,u,v")[0] == ("2", "3", 1)


def test_two_time_columns_are_not_chosen_between(write):
    with pytest.raises(ContactError, match="t=sent_time or --columns u=u,v=v,t=read_time"):
        read(write("u,v,sent_time,read_time\na,b,1,5\n"))


def test_a_measurement_does_not_stand_in_for_a_missing_node(write):
    with pytest.raises(ContactError, match="one column of nodes, 'person'"):
        read(write("time,person,rssi\n1,ann,-60\n2,bob,-70\n"))


def test_the_choice_is_told_once_in_a_form_that_can_be_typed(write):
    assert notes_of(write(text_of("{u} {v} 1 {t}"))).endswith("log: reading with --columns u,v,_,t")
    assert notes_of([write(CSV, "a"), write(CSV, "b")]).count("--columns u=u,v=v,t=t") == 1


@pytest.mark.parametrize(
    "columns",
    ["_,t,v,u", ["_", "t", "v", "u"], "t=X,u=b b,v=a", "T=x, U=B_B, V=A", {"u": 3, "v": "a", "t": "X"}],
)
def test_given_columns_overrule_the_content(columns, write):
    assert read(write(text_of("{i},{t},{v},{u}", "time,X,a,b b")), columns=columns) == CONTACTS


@pytest.mark.parametrize("columns", ["u,v", "u,u,t", "t=a,u=b", "t=a,u=b,v=b", "t=a,u=b,w=c", "u,v,t=x", 3])
def test_wrong_columns_are_refused_with_both_forms(columns):
    with pytest.raises(SettingsError, match=r"u,v,_,t.*t=when"):
        parse_columns(columns)


def test_an_unknown_name_lists_those_that_there_are(write):
    with pytest.raises(SettingsError, match=r"'when'.*only 'u', 'v', 't'"):
        read(write(CSV), columns="t=when,u=u,v=v")


def test_a_short_file_follows_the_file_before_it(write):
    first = write("".join(f"{20 * i} {i % 3} {i % 3 + 1}\n" for i in range(30)), "a")
    assert read([first, write("700 701 702\n", "b")])[-1] == ("701", "702", 700)


def test_every_public_log_needs_no_columns(shared):
    with (shared / "data" / "expected.tsv").open() as table:
        roles = {row["file"]: row["columns"] for row in csv.DictReader(table, delimiter="\t")}
    for name, columns in roles.items():
        path = shared / "data" / name
        inferred = read_contacts(path).to_arrow()
        assert len(inferred) > 0
        assert inferred == read_contacts(path, columns=columns).to_arrow(), name
