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
from tests.command import command, on_terminal
from tests.conftest import NOW, ROOT


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


def calls_on_logs(page):
    commands = re.findall(r"(?:^|\.venv/bin/)stream-cliques (.*)", "".join(blocks(page, "sh")), re.M)
    # A page's server would stay until Ctrl-C, and its pace is for people.
    return [shlex.split(re.sub(r" --(serve|speed) \d+", "", each)) for each in commands if "://" not in each]


def run_page(page):
    """Its Python, and its commands on recorded logs. Gives how many pieces ran."""
    code, names, calls = blocks(page, "python"), {}, calls_on_logs(page)
    for block in code:
        exec(block, names)
    for call in calls:
        assert main(call) == 0
    return len(code) + len(calls)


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
    assert json.loads(command(*calls[-1], "--summary")[0])["exposed"] == 9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["replay", "watch", "alerts", "tracing"])
def test_a_guide_shows_what_a_terminal_gets(folder, name):
    page = f"docs/guides/{name}.md"
    (folder / "my-rules.toml").write_text(blocks("docs/guides/alerts.md", "toml")[0])
    screen = "".join(on_terminal(*call) for call in calls_on_logs(page))
    assert shown_output(page)
    assert [line for line in shown_output(page) if line not in screen] == []


@pytest.mark.slow
def test_the_notebook_runs_and_shows_its_pictures():
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "examples" / "from_log_to_trace.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=ROOT / "examples", timeout=120)
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    assert sum("image/png" in each.get("data", ()) for each in outputs) == 2
    assert [each.text for each in outputs if "Warning" in each.get("text", "")] == []
    assert "Jonas" in outputs[-1].data["text/plain"]


def test_the_guides_config_grows_from_inspect_to_a_trace(folder):
    command("inspect", "examples/coffee-break.csv", "--save", "ward.toml")
    rules, added = blocks("docs/guides/alerts.md", "toml")
    service = re.sub(r"(serve|retain).*", "", blocks("docs/guides/watch.md", "toml")[0])
    (folder / "ward.toml").write_text((folder / "ward.toml").read_text() + service + added)
    (folder / "my-rules.toml").write_text(rules)
    (folder / "roster.csv").write_text(blocks("docs/guides/alerts.md", "csv")[0].replace("b17", "Bo"))
    live = command("watch", "examples/coffee-break.csv", "--config", "ward.toml", "--events", "alert")[0]
    assert '"rule":"full kitchen"' in live
    assert (
        command("watch", "ward-record", "--config", "ward.toml", "--dry-run", "--events", "alert")[0] == live
    )
    traced = command("trace", "ward-record", "--config", "ward.toml", "--case", "Ana Ng", "--at-least", "8m")[
        0
    ]
    assert sorted(json.loads(line)["member"] for line in traced.splitlines()) == ["Amara", "Carmen"]


def test_the_readmes_demo_sees_people_leave(folder):
    (call,) = (each for each in calls_on_logs("README.md") if each[0] == "watch")
    alerts = list(map(json.loads, command(*call)[0].splitlines()))
    assert [(each["at"][11:19], each.get("reason")) for each in alerts[:2]] == [
        ("10:03:00", None),
        ("10:13:20", "dispersed"),
    ]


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


def recipes():
    found = {}
    for block in blocks("docs/recipes.md", "python"):
        exec(block, found)
    return found


def test_the_null_models_do_to_the_hospital_what_the_recipe_says(folder, shared):
    found, log = recipes(), shared / "data" / "hospital_lyon_contacts.dat.gz"
    contacts = stream_cliques.read_contacts(log).to_arrow().to_pandas()
    shuffled, swapped = (
        sorted(found["gatherings_by_chance"](contacts, found[model], delta=600, gamma=2, step=20))[9]
        for model in ("with_shuffled_times", "with_swapped_timelines")
    )
    assert (round(shuffled, -2), round(swapped, -1)) == (500, 20)


def test_the_page_has_the_figures_on_lost_contacts(shared):
    assert tool("evaluation.lost_contacts", shared / "data") in (ROOT / "docs" / "evaluation.md").read_text()


@pytest.mark.slow
def test_the_recipes_give_the_right_answers(folder):
    found = recipes()
    roles = found["between_roles"]
    assert roles.to_numpy().sum() == pytest.approx(found["contacts"].shape[0] * 2 * 20 / 60, abs=0.01)
    assert roles.loc["manager", "developer"] == pytest.approx(roles.loc["developer", "manager"])
    assert found["observed"] > 5 * sorted(found["null"])[50]
    assert found["p_value"] == 0.06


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
    for page in ROOT / "README.md", *(ROOT / "docs").rglob("*.md"):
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
    call = [sys.executable, "-m", f"tools.{name}", *arguments]
    return subprocess.run(call, cwd=ROOT, capture_output=True, text=True, check=True).stdout


def test_the_example_log_is_what_its_tool_makes():
    assert tool("examples.make_office_day") == (ROOT / "examples" / "office-day.csv").read_text()
    assert tool("examples.make_coffee_break") == (ROOT / "examples" / "coffee-break.csv").read_text()


def test_the_page_has_the_figures_that_the_paper_tool_prints(shared, tmp_path):
    rows = re.findall(r"^\| \d.*", tool("evaluation.paper", shared / "data", "--out", tmp_path), re.M)
    assert len(rows) == 15
    assert set(rows) <= set((ROOT / "docs" / "evaluation.md").read_text().splitlines())


def test_the_page_has_the_scores_of_the_proposal(shared):
    assert tool("evaluation.proposal", shared / "data") in (ROOT / "docs" / "evaluation.md").read_text()


@pytest.mark.slow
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


def test_the_services_record_is_traced_into_a_workbook_by_the_guides_command(folder):
    import openpyxl

    def here(text):
        return re.sub(r"serve.*|notify.*|/(etc|var/lib)/stream-cliques/", "", text)

    (service,), (console,) = blocks("docs/operations.md", "toml"), blocks("docs/guides/tracing.md", "console")
    scans = [
        (NOW - days * 86_400 + t, peer) for days, peer in ((4, "b3"), (1, "b2")) for t in range(0, 900, 20)
    ]
    (folder / "log.csv").write_text("time,badge,peer\n" + "".join(f"{t},b1,{peer}\n" for t, peer in scans))
    (folder / "roster.csv").write_text("id,name\nb1,Ana Ng\nb2,Ben Oto\nb3,Cy Park\n")
    (folder / "ward.toml").write_text(here(service))
    assert main(["watch", "log.csv", "--config", "ward.toml"]) == 0
    assert main(shlex.split(console.replace("ward-record", "record"))[2:]) == 0
    header, *rows = openpyxl.load_workbook("exposed.xlsx").active.values
    assert [dict(zip(header, row, strict=True))["member_name"] for row in rows] == ["Ben Oto"]


def test_the_assignments_of_the_manual_do_what_it_says(folder):
    (folder / "worn.csv").write_text(blocks("docs/input.md", "csv")[0])
    rows = [f"2026-03-{day} 09:00,{tag},gw-3\n" for day in (10, 11) for tag in ("b17", "b19", "cy")]
    (folder / "log.csv").write_text("t,tag,gw\n" + "".join(rows))
    reading = {"columns": "node=tag,place=gw,t=t", "within": 5, "assignments": "worn.csv"}
    found = stream_cliques.gatherings("log.csv", 60, min_size=2, **reading)
    assert [(each.members, each.place) for each in found] == [
        (("ana", "cy"), "Day room"),
        (("ben", "cy"), "Day room"),
    ]


def test_the_workers_config_suits_both_commands(folder):
    (config,) = blocks("docs/workers.md", "toml")
    (folder / "wards.toml").write_text(config)
    worker, collector = (_parsed([name, "--config", "wards.toml"]) for name in ("worker", "collect"))
    assert (worker.to, collector.state) == (collector.configured_to, "wards.db")
