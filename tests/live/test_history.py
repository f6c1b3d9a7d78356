"""The routes that search the state file."""

import csv
import io
import json
from contextlib import contextmanager
from urllib.parse import urlencode

import pytest

from stream_cliques import Rule
from stream_cliques.model.events import to_json
from stream_cliques.model.roster import Person, Roster
from stream_cliques.publish.storage import history
from tests.live.helpers import message, random_log, together, until, watched
from tests.live.test_server import get, serving


@contextmanager
def serving_history(folder, contacts, **keywords):
    """A watch that goes on from a file with these contacts. `stored` has the events, the last first."""
    keywords = {"delta": 10, "state": folder / "a?b#c%20.db", "max_jump": "off", **keywords}
    events, _ = watched(contacts, events="closed,gathering", **keywords)
    with serving(**keywords) as feed:
        events = json.loads(to_json(events))[::-1]
        kinds = {"cliques": "closed", "gatherings": "gathering"}
        feed.stored = {name: [e for e in events if e["event"] == kind] for name, kind in kinds.items()}
        yield feed


def search(feed, kind, **given):
    found = []
    while given.get("before", 1) is not None:
        page = json.loads(get(feed, f"/api/{kind}?{urlencode(given, doseq=True)}").text)
        assert len(page[kind]) <= given.get("limit", 100)
        found, given["before"] = found + page[kind], page["next"]
    return found


@pytest.mark.parametrize("kind", ["gatherings", "cliques"])
def test_the_pages_of_a_search_hold_each_match_once(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "WINDOW_ROWS", 23)
    monkeypatch.setattr(history, "PAGE_SECONDS", 0)
    with serving_history(tmp_path, random_log(900, start=0)) as feed:
        assert search(feed, kind, limit=7) == feed.stored[kind]
        for given, matches in [
            ({"member": ["a", "b"]}, lambda e: {"a", "b"} <= {*e["members"]}),
            ({"among": ["a", "b", "c"]}, lambda e: len({*"abc"} & {*e["members"]}) > 1),
            ({"since": 200, "until": 300}, lambda e: e["end"] >= 200 and e["start"] <= 300),
        ]:
            expected = list(filter(matches, feed.stored[kind]))
            assert 0 < len(expected) < len(feed.stored[kind])
            assert search(feed, kind, limit=3, **given) == expected


def test_labels_are_matched_whole_and_stay_text_in_a_spreadsheet(tmp_path):
    labels = ["=1+1", "a%", "x' OR 1=1 --", 'é"\\;']
    contacts = [message(*each, site="@ward") for each in together(labels, [0])]
    contacts += [message("ab", ",", 50, site="yard")]
    roster = Roster({"a%": Person("+Ann", "nurse")})
    with serving_history(tmp_path, contacts, by="site", roster=roster) as feed:
        for label in *labels, "+Ann":
            assert [each["members"] for each in search(feed, "cliques", member=label)] == [labels]
        for given in {"member": ","}, {"site": "yard"}:
            assert [each["members"] for each in search(feed, "cliques", **given)] == [[",", "ab"]]
        (row,) = csv.DictReader(io.StringIO(get(feed, "/api/gatherings.csv?member=a%25").text))
    assert (json.loads(row["members"]), json.loads(row["site"])) == (labels, ["@ward"])
    assert json.loads(row["names"])[1] == "+Ann (nurse)"
    assert not any(cell.startswith(tuple("=+-@")) or ";" in cell for cell in row.values())


def test_dates_are_in_the_feeds_zone_and_a_bad_query_is_told_why(tmp_path):
    contacts = together("abc", [f"2026-03-10T{hour}:00:00+05:00" for hour in (10, 11, 12)])
    with serving_history(tmp_path, contacts) as feed:
        (found,) = search(feed, "gatherings", since="2026-03-10 10:30", until="2026-03-10T06:30Z")
        assert found["start"] == "2026-03-10T11:00:00+05:00"
        for query in "since=noon", "until=nan", "limit=0", "limit=1001", f"before={'9' * 5000}", "person=a":
            answer = get(feed, f"/api/cliques.csv?{query}")
            assert (answer.status, query.partition("=")[0] in answer.text) == (400, True)
    with serving() as feed:
        assert "--state" in get(feed, "/api/cliques").text


def test_a_search_and_the_watch_do_not_wait_for_each_other(tmp_path):
    with serving_history(tmp_path, together("abc", [0])) as feed:
        session = feed._session
        with session.lock, session._publisher.store._lock:
            assert len(search(feed, "gatherings")) == 1
        with history.sqlite3.connect(history.History(session._state)._address, uri=True) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM cliques")
            feed.send(*together("abc", [100, 200]))
            until(lambda: len(search(feed, "gatherings")) == 2)
        reader.close()


def test_a_gatherings_csv_has_its_place_and_an_excluded_centre_finds_its_incident(tmp_path):
    sightings = [message(tag, "bay", t) for t in (0, 1) for tag in ("bed", "a", "b")]
    rule = Rule("bedside", around="bed", people=2, exclude="bed")
    with serving_history(tmp_path, sightings, columns="node=u,place=v,t=t", within=1, rules=rule) as feed:
        assert [each["members"] for each in search(feed, "incidents", member="bed")] == [["a", "b"]]
        assert search(feed, "incidents", member="bay") == []
        (row,) = csv.DictReader(io.StringIO(get(feed, "/api/gatherings.csv").text))
    assert row["place"] == "bay"
