"""SIGHUP gives a running watch its rules, roster and receivers anew."""

import json
import signal

import pytest

from tests.live.helpers import as_lines, in_process, together, until

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="there is no SIGHUP here")

RULES = '[[rule]]\nname = "nurse"\nsize = 3\ninclude = "nurse"\n[[rule]]\nname = "crowd"\nsize = {}\n'


class Ward:
    def __init__(self, folder):
        self.config, self.roster, self.output = (
            folder / name for name in ("w.toml", "roster.csv", "out.jsonl")
        )
        self.roster.write_text("id,name,role\na,Ana,nurse\n")

    def configure(self, text):
        self.config.write_text(f'delta = 100\nroster = "{self.roster}"\noutput = "{self.output}"\n{text}')

    def send(self, contacts):
        self.process.stdin.write(as_lines(contacts))
        self.process.stdin.flush()

    def reload(self, words):
        known = len(self.process.notes)
        self.process.send_signal(signal.SIGHUP)
        return until(lambda: [note for note in self.process.notes[known:] if words in note])[0]

    def alerts(self):
        lines = self.output.read_text().splitlines() if self.output.exists() else []
        return [
            (e["rule"], e.get("reason", e["state"])) for e in map(json.loads, lines) if e["event"] == "alert"
        ]


@pytest.mark.slow
def test_only_a_changed_rule_is_resolved_and_a_new_receiver_hears_of_the_others(tmp_path, receiver):
    ward = Ward(tmp_path)
    ward.configure(RULES.format(3))
    with in_process("-", "--config", ward.config) as ward.process:
        ward.send(together("abc", [0, 1]))
        until(lambda: len(ward.alerts()) == 2)
        ward.output.rename(tmp_path / "rotated.jsonl")
        ward.roster.write_text("id,name,role\na,Ana,nurse\nz,Zoe,nurse\n")
        ward.configure(f'gamma = 2\nnotify = "{receiver.url}"\n{RULES.format(4)}')
        assert "2 rule(s), 1 receiver(s) and a roster of 2" in ward.reload("reloaded")
        assert any("gamma takes effect only at a restart" in note for note in ward.process.notes)
        ward.send(together("xyz", [2, 3]))
        until(lambda: len(ward.alerts()) == 2)
        assert ward.alerts() == [("crowd", "rule changed"), ("nurse", "firing")]
        until(lambda: len(receiver.taken) >= 2)
    assert [(e["rule"], e["state"], e["members"]) for e in receiver.taken] == [
        ("nurse", "firing", [*"abc"]),
        ("nurse", "firing", [*"xyz"]),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("[[rule", "not valid TOML"),
        ('[[rule]]\nname = "x"\npeeple = 3', "Did you mean 'people'"),
        ('alert_people = "many"', "alert-people"),
        ('notify = "nowhere"\nalert_size = 9', "takes a URL"),
    ],
)
def test_a_bad_file_is_not_applied_and_health_says_why_until_it_is_mended(tmp_path, receiver, text, why):
    ward, good = Ward(tmp_path), f'notify = "{receiver.url}"\nnotify_health = true\n{RULES.format(3)}'
    ward.configure(good)
    with in_process("-", "--config", ward.config) as ward.process:
        ward.send(together("abc", [0, 1]))
        until(ward.alerts)
        ward.configure(text)
        assert why in ward.reload("refused")
        ward.send(together("xyz", [2, 3]))
        until(lambda: len(ward.alerts()) == 3)
        ward.configure(good)
        ward.reload("well again")
        until(lambda: receiver.taken[-1].get("status") == "ok")
    (problem,), _ = (each["problems"] for each in receiver.taken if each["event"] == "health")
    assert (problem["cause"], why in problem["message"]) == ("reload", True)


@pytest.mark.slow
def test_a_badge_that_is_handed_on_renames_no_old_incident(tmp_path):
    ward, tags = Ward(tmp_path), tmp_path / "tags.csv"
    tags.write_text("tag,node,from,until\na,old,,\n")
    ward.configure(f'assignments = "{tags}"\nalert-size = 3\n')
    with in_process("-", "--config", ward.config) as ward.process:
        ward.send(together("abc", [0, 1]))
        until(ward.alerts)
        tags.write_text("tag,node,from,until\na,old,,300\na,new,200,\n")
        assert "lines 2 and 3 overlap" in ward.reload("refused")
        tags.write_text("tag,node,from,until\na,old,,300\na,new,300,\n")
        ward.reload("reloaded")
        ward.send(together("abc", [400, 401]))
        until(lambda: len(ward.alerts()) == 3)
    events = map(json.loads, ward.output.read_text().splitlines())
    assert [each["members"][-1] for each in events if each["event"] == "alert"] == ["old", "old", "new"]
