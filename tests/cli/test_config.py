import pytest

from tests.gateways.helpers import command, inspected


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("u,v,t,rssi\na,b,1,-50\na,c,2,-50\nb,c,3,-50\nc,d,4,-90\n")

    def write(text):
        (tmp_path / "ward.toml").write_text(text)
        return "--config", "ward.toml"

    return write


WARD = """
source = "log.csv"
delta = 5
where = ["rssi>-75"]
min_size = 2
clip = false
events = ["closed", "alert"]
[[rule]]
name = "trio"
people = 3
"""


def members(events):
    return sorted("".join(each["members"]) for each in events)


@pytest.mark.parametrize("name", ["replay", "gatherings", "companions", "sweep", "inspect"])
def test_one_file_serves_every_command(config, name):
    flags = [
        "--where",
        "rssi>-75",
        *(["--delta", 5] * (name != "inspect")),
        *(["--min-size", 2] * (name not in ("inspect", "companions"))),
    ]
    with_file, with_flags = (command(name, "log.csv", *each)[0] for each in (config(WARD), flags))
    assert with_file
    assert [each | {"command": ""} for each in with_file] == [each | {"command": ""} for each in with_flags]


def test_a_watch_takes_its_source_and_rules(config):
    events, _ = command("watch", *config(WARD))
    assert [(each["rule"], each["state"]) for each in events if "rule" in each] == [
        ("trio", "firing"),
        ("trio", "resolved"),
    ]
    assert inspected(*config(WARD))["contacts"] == 3


def test_the_command_line_overrules_it(config):
    assert members(command("replay", "log.csv", *config(WARD), "--where=rssi<-75")[0]) == ["cd"]
    assert members(command("replay", "log.csv", "--min-size", 3, *config(WARD))[0]) == ["abc"]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("detla = 5", "the key 'detla' is unknown. The nearest known one is 'delta'"),
        ("[[rules]]\nname = 'x'", "write [[rule]] and not [[rules]]"),
        ("clip = 'yes'", "must be true or false"),
        ("delta = true", "must be text or a number"),
        ("delta = 5m", "not valid TOML"),
        ("source = 5", "source must be text"),
        ("[[rule]]\nname = 'x'\npeeple = 3", "Did you mean 'people'"),
    ],
)
def test_a_fault_names_the_file_and_the_remedy(config, text, complaint):
    said = command("watch", "log.csv", "--delta", 5, *config(text), status=2)[1]
    assert "'ward.toml': " in said
    assert complaint in said
