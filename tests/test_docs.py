"""The examples, and the code in the docs and the docstrings, run as they are written."""

import contextlib
import doctest
import importlib
import json
import re
import runpy
import shlex
import subprocess
import sys

import pytest

import stream_cliques
from stream_cliques.cli import _parsed, main
from tests.command import on_terminal
from tests.conftest import ROOT


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


def run_page(page):
    """Its Python, and its commands on recorded logs. Gives how many pieces ran."""
    code, names = blocks(page, "python"), {}
    for block in code:
        exec(block, names)
    commands = re.findall(r"(?:^|\.venv/bin/)stream-cliques (.*)", "".join(blocks(page, "sh")), re.M)
    # A page's server would stay until Ctrl-C, and its pace is for people.
    commands = [re.sub(r" --(serve|speed) \d+", "", each) for each in commands if "://" not in each]
    for command in commands:
        assert main(shlex.split(command)) == 0
    return len(code) + len(commands)


def shown_output(page):
    """The lines of its code blocks that name no language."""
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)
    return {line for language, text in fenced if not language for line in text.splitlines()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/{name}.md" for name in ("alerts", "api", "cli", "cliques", "gatherings"))]
)
def test_the_code_of_a_page_runs(folder, page):
    assert run_page(page) > 0


def test_the_tutorial_runs_and_shows_what_a_terminal_gets(folder, shared):
    page, name = "docs/tutorial.md", "hospital_lyon_contacts.dat.gz"
    (folder / name).symlink_to(shared / "data" / name)
    run_page(page)
    assert {"sweep.png", "ward.html"} <= {path.name for path in folder.iterdir()}
    calls = [shlex.split(block)[1:] for block in blocks(page, "sh")]
    screen = "".join(on_terminal(*call) for call in calls if call[0] in ("inspect", "companions"))
    assert [line in screen for line in shown_output(page)] == [True] * 5


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_a_page_types_the_call_that_inspect_proposes(folder, page, request, capsys):
    text = "".join(blocks(page, "sh"))
    call = shlex.split(re.search(r"^stream-cliques (inspect .*)", text, re.M)[1])
    if not (folder / call[1]).exists():
        (folder / call[1]).symlink_to(request.getfixturevalue("shared") / "data" / call[1])
    assert main(call) == 0
    assert json.loads(capsys.readouterr().out)["command"] + " --report" in text


def test_the_collars_tutorial_shows_what_it_prints(folder, capsys):
    assert run_page("docs/positions.md") == 3
    lines = capsys.readouterr().out.splitlines()
    assert shown_output("docs/positions.md") == set(lines[:3])
    assert ["".join(json.loads(line)["members"]) for line in lines[4:]] == ["ABCD", "ABC", "DEFG"]
    assert tool("examples.make_collars") == (ROOT / "examples" / "collars.csv").read_text()


def test_the_recipes_give_the_right_answers(folder):
    found = {}
    for block in blocks("docs/recipes.md", "python"):
        exec(block, found)
    exposed, onward, roles = found["exposed"], found["onward"], found["between_roles"]
    assert {"Greta", "Hiro"} <= set(exposed.index)
    assert "Amara" in set(onward["companion"]) - set(exposed.index)
    assert set(onward["member"]) <= set(exposed.index)
    assert roles.to_numpy().sum() == pytest.approx(found["pairs"]["direct_minutes"].sum())
    assert roles.loc["manager", "developer"] == pytest.approx(roles.loc["developer", "manager"])
    assert found["observed"] > 5 * sorted(found["null"])[50]
    assert found["p_value"] == 0.05


def test_the_page_has_the_scores_on_the_pedestrians(shared):
    assert tool("evaluation.pedestrians", shared / "data") in (ROOT / "docs" / "evaluation.md").read_text()


def test_fifteen_minutes_within_a_day(tmp_path, capsys):
    (call,) = (block for block in blocks("docs/alerts.md", "sh") if "--gamma 45" in block)
    scans = {"ab": range(0, 45 * 1900, 1900), "cd": range(0, 44 * 20, 20), "ef": range(0, 45 * 2000, 2000)}
    rows = sorted((t, *pair) for pair, times in scans.items() for t in times)
    (tmp_path / "log").write_text("t,u,v\n" + "".join(f"{t},{u},{v}\n" for t, u, v in rows))
    assert main(["watch", str(tmp_path / "log"), *shlex.split(call)[3:]]) == 0
    events = list(map(json.loads, capsys.readouterr().out.splitlines()))
    assert [(each["members"], each["at"]) for each in events if each.get("state") != "resolved"] == [
        (["a", "b"], 44 * 1900)
    ] * 2


def test_the_readme_shows_what_its_example_prints(capsys):
    (code,) = blocks("README.md", "python")
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", code, re.M)


@pytest.mark.parametrize("module", ["api", "stream.clique_stream"])
def test_docstrings(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"stream_cliques.{module}"))
    assert (failed, attempted > 0) == (0, True)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_between_pages_leads_somewhere():
    for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / (name or page.name)
            assert target.exists(), f"{page.name} links to {name}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to {name}#{anchor}"


def test_the_pages_name_every_public_name_and_command(capsys):
    api, cli = ((ROOT / "docs" / name).read_text() for name in ("api.md", "cli.md"))
    assert [name for name in stream_cliques.__all__ if not re.search(rf"`{name}\b", api)] == []
    with contextlib.suppress(SystemExit):
        main(["--help"])
    commands = re.findall(r"^    (\w+)", capsys.readouterr().out, re.M)
    assert sorted(commands) == sorted(re.findall(r"^\| \[`(\w+)`\]", cli, re.M))


@pytest.mark.parametrize(
    ("script", "line"),
    [
        ("stream_contacts.py", "formed: Amara, Bo, Carmen, Dmitri, Elif, Farid"),
        ("longest_meetings.py", ": Amara, Jonas"),
    ],
)
def test_an_example_script(script, line, capsys):
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert line in capsys.readouterr().out


def tool(name, *arguments):
    command = [sys.executable, "-m", f"tools.{name}", *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout


def test_the_example_log_is_what_its_tool_makes():
    assert tool("examples.make_office_day") == (ROOT / "examples" / "office-day.csv").read_text()
    assert tool("examples.make_coffee_break") == (ROOT / "examples" / "coffee-break.csv").read_text()


def test_the_page_has_the_figures_that_the_paper_tool_prints(shared, tmp_path):
    rows = re.findall(r"^\| \d.*", tool("evaluation.paper", shared / "data", "--out", tmp_path), re.M)
    assert len(rows) == 15
    assert set(rows) <= set((ROOT / "docs" / "evaluation.md").read_text().splitlines())


def test_the_page_has_the_scores_of_the_proposal(shared):
    assert tool("evaluation.proposal", shared / "data") in (ROOT / "docs" / "evaluation.md").read_text()


def test_the_paper_tool_takes_haggle_alone(tmp_path):
    (tmp_path / "out.contact").write_text("% asym\n1 2\t1 60\n2 1\t1 20\n1 3\t1 40\n")
    assert "## Haggle\n\n3 nodes, 3 contacts, 2 pairs" in tool(
        "evaluation.paper", tmp_path, "--out", tmp_path / "out"
    )


def test_every_page_that_the_code_names_exists():
    files = [*(ROOT / "stream_cliques").rglob("*.py"), *(ROOT / "tools").rglob("*.py")]
    named = {name for file in files for name in re.findall(r"docs/[\w-]+\.md", file.read_text())}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_gateways_page_shows_what_its_call_prints(folder, capsys):
    assert run_page("docs/gateways.md") == 1
    (shown,) = map(json.loads, blocks("docs/gateways.md", "json"))
    assert json.loads(capsys.readouterr().out).items() >= shown.items()


def test_the_wards_rules_and_the_services_options_can_be_used(folder, capsys):
    (rules,), (service,) = blocks("docs/alerts.md", "toml"), blocks("docs/operations.md", "toml")
    assert rules == (ROOT / "examples" / "ward-rules.toml").read_text()
    rows = [f"{t},visitor,patient\n" for t in range(0, 600, 20)]
    (folder / "log.csv").write_text("time,badge,peer\n" + "".join(rows))
    (folder / "roster.csv").write_text("id,role\npatient,patient\n")
    (folder / "ward.toml").write_text(re.sub(r"serve.*|notify.*|/(etc|var/lib)/stream-cliques/", "", service))
    assert main(["watch", "log.csv", "--config", "ward.toml", "--rules", "examples/ward-rules.toml"]) == 0
    assert "'visitor with a patient' 1" in capsys.readouterr().err


def test_the_workers_config_suits_both_commands(folder):
    (config,) = blocks("docs/workers.md", "toml")
    (folder / "wards.toml").write_text(config)
    worker, collector = (_parsed([name, "--config", "wards.toml"]) for name in ("worker", "collect"))
    assert (worker.to, collector.state) == (collector.configured_to, "wards.db")
