"""Rules on the layout of the source that the linters cannot state."""

import ast
from collections import defaultdict

from tests.conftest import ROOT

PACKAGE = ROOT / "stream_cliques"


def modules(folder):
    return [(path.relative_to(PACKAGE), ast.parse(path.read_text())) for path in folder.rglob("*.py")]


def test_the_pipeline_reads_no_clock_does_no_io_and_starts_no_thread():
    imported = {
        name.partition(".")[0]
        for _, module in modules(PACKAGE / "pipeline")
        for node in ast.walk(module)
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in (
            [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
        )
    }
    assert "numpy" in imported
    assert not imported & {"time", "datetime", "threading", "logging", "os", "pathlib", "socket", "random"}


def test_no_two_types_share_a_name():
    homes = defaultdict(list)
    for path, module in modules(PACKAGE):
        for node in module.body:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path)
            elif isinstance(node, ast.AnnAssign) and ast.unparse(node.annotation) == "TypeAlias":
                homes[node.target.id].append(path)
    assert "Site" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
