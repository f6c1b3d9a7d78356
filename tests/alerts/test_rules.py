import json

import pytest

from stream_cliques import SettingsError
from stream_cliques.alerts.rules import Rule, read_rules
from stream_cliques.live.watch import watch
from tests.command import run
from tests.conftest import ROOT

TEXT = '[[rule]]\nname = "Gedränge"\nsize = 5\nfor = "2m"\ninclude = [7, "007"]\nsite = "icu"\n'
RULE = Rule("Gedränge", size=5, held_for="2m", include=["007", "7"], site=["icu"])


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace('[[rule]]\nname = "Gedränge"', '[rules."Gedränge"]').encode(),
    ],
)
def test_a_rules_file_reads_as_editors_save_it(tmp_path, data):
    (tmp_path / "rules.toml").write_bytes(data)
    assert read_rules(tmp_path / "rules.toml") == (RULE,)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "no rules"),
        ("size = 5", "outside any rule"),
        ("[[rule]]\nsize = 5", "no name"),
        ("[[rule]]\nname = 'a'", "nothing says when"),
        ("[[rule]]\nname = 'a'\nfor = 2m", "line 3"),
        ("[[rule]]\nname = 'a'\nsise = 5", "Did you mean 'size'"),
        ("[[rule]]\nname = 'a'\nsize = 'five'", "rule 'a', size is 'five'"),
        ("[[rule]]\nname = 'a'\nfor = 'a while'", "for is 'a while'"),
        ("[[rule]]\nname = 'a'\ninclude = [1.10]", "in quotes"),
        ("[[rule]]\nname = 'a'\ninclude = [['x']]", "not a label"),
        ("[[rule]]\nname = 'a'\nunusual = true\nsize = 3", "its own threshold"),
        ("[[rule]]\nname = 'a'\nsize = 3\n" * 2, "two rules"),
        ("[[rule]]\nname = 'a'\nsize = 3\nsite = 'icu'", "Give --by"),
        ("[[rule]]\nname = 'ä'\nsize = 3", "as UTF-8"),
    ],
)
def test_a_faulty_rules_file_is_refused_with_its_cause(tmp_path, text, complaint):
    (tmp_path / "rules.toml").write_text(text, encoding="cp1252")
    with pytest.raises(SettingsError, match=complaint):
        watch([], 5, rules=tmp_path / "rules.toml")


def test_the_example_rules_and_the_flags_find_the_days_two_large_meetings():
    log, rules = (ROOT / "examples" / name for name in ("office-day.csv", "rules.toml"))
    options = f"--delta 2m --gamma 2 --events alert --alert-size 5 --alert-for 2m --rules {rules}"
    events = [json.loads(line) for line in run("watch", log, *options.split()).stdout.splitlines()]
    hours = {}
    for event in events:
        if event["state"] == "firing":
            hours.setdefault(event["rule"], []).append(event["at"][11:13])
    assert hours == {
        "crowd": ["09", "15"],
        "group": ["09", "15"],
        "long stay": ["11", "12", "15"],
    }
