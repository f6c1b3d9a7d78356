"""The examples, and the code in the docs and the docstrings, run as they are written."""

import doctest
import gzip
import importlib
import json
import re
import runpy
import shlex
import subprocess
import sys

import pytest

from stream_cliques.cli import main
from tests.conftest import ROOT


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


def run_page(page):
    """Its Python, and its commands on recorded logs. Gives how many pieces ran."""
    code, names = blocks(page, "python"), {}
    for block in code:
        exec(block, names)
    commands = re.findall(
        r"^stream-cliques ((?:inspect|gatherings|companions|replay|sweep) .*)",
        "".join(blocks(page, "sh")),
        re.M,
    )
    for command in commands:
        assert main(shlex.split(command)) == 0
    return len(code) + len(commands)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "contacts.csv.gz").write_bytes(
        gzip.compress((ROOT / "examples" / "office-day.csv").read_bytes())
    )
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page", ["README.md", "docs/api.md", "docs/cli.md", "docs/definition.md", "docs/gatherings.md"]
)
def test_the_code_of_a_page_runs(folder, page):
    assert run_page(page) > 0


def test_the_tutorial_runs(folder, shared):
    name = "hospital_lyon_contacts.dat.gz"
    (folder / name).symlink_to(shared / "data" / name)
    run_page("docs/tutorial.md")
    assert {"sweep.png", "ward.png", "groups.parquet"} <= {path.name for path in folder.iterdir()}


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


def test_every_link_between_pages_leads_somewhere():
    for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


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
    command = [sys.executable, ROOT / "tools" / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_example_log_is_what_its_tool_makes():
    assert tool("make_office_day.py") == (ROOT / "examples" / "office-day.csv").read_text()


def test_the_paper_page_has_the_figures_that_its_tool_prints(shared, tmp_path):
    rows = re.findall(r"^\| \d.*", tool("paper_experiment.py", shared / "data", "--out", tmp_path), re.M)
    assert len(rows) == 15
    assert set(rows) <= set((ROOT / "docs" / "paper.md").read_text().splitlines())


def test_the_page_has_the_scores_of_the_proposal(shared):
    assert tool("evaluate_proposal.py", shared / "data") in (ROOT / "docs" / "cli.md").read_text()


def test_the_paper_tool_takes_haggle_alone(tmp_path):
    (tmp_path / "out.contact").write_text("% asym\n1 2\t1 60\n2 1\t1 20\n1 3\t1 40\n")
    assert "## Haggle\n\n3 nodes, 3 contacts, 2 pairs" in tool(
        "paper_experiment.py", tmp_path, "--out", tmp_path / "out"
    )
