"""Each option is declared once, and reaches the help, the manual and Python from there."""

import inspect

import pytest

import stream_cliques
from stream_cliques.cli import COMMANDS, main
from stream_cliques.options import OPTIONS, ReadingKeywords
from tests.gateways.helpers import command
from tools import options_page

READERS = (
    *("read_contacts", "maximal_cliques", "gatherings", "clique_table", "gathering_table", "companion_table"),
    *("snapshot_table", "write_cliques", "sweep", "watch"),
)


def help_of(capsys, *arguments):
    with pytest.raises(SystemExit):
        main(arguments)
    return capsys.readouterr().out


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_is_short_and_begins_with_an_example(capsys, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "80")
    lines = help_of(capsys, name, "--help").splitlines()
    assert lines[0].startswith(f"example: stream-cliques {name} ")
    assert len(lines) <= 50
    assert any("--help-all" in line for line in lines)


def test_each_help_text_is_a_sentence():
    assert [
        name for name, each in OPTIONS.items() if not (each.help[0].isupper() and each.help[-1] == ".")
    ] == []


def test_the_page_of_options_is_current():
    assert options_page.PAGE.read_text(encoding="utf-8") == options_page.page()


@pytest.mark.parametrize("name", READERS)
def test_every_function_that_reads_a_log_shows_every_reading_option(name):
    shown = inspect.signature(getattr(stream_cliques, name)).parameters
    assert set(ReadingKeywords.__annotations__) <= set(shown)


def test_a_table_takes_a_time_zone_and_a_misspelt_keyword_is_named(tmp_path):
    (log := tmp_path / "log").write_text("u,v,t\na,b,2026-03-10 09:00\n")
    table = stream_cliques.gathering_table(log, "1m", min_size=2, timezone="Europe/Paris")
    assert table["start"][0].as_py().isoformat() == "2026-03-10T09:00:00+01:00"
    with pytest.raises(TypeError, match="Did you mean 'timezone'"):
        stream_cliques.gathering_table(log, "1m", time_zone="Europe/Paris")


def test_a_second_preset_is_warned_of(tmp_path):
    (log := tmp_path / "log").write_text('{"_type": "location", "tid": "a", "tst": 1, "lat": 1, "lon": 2}\n')
    said = command("replay", log, "--delta", 5, "--preset", "minew", "--preset", "owntracks-positions")[1]
    assert "--preset is given twice" in said
