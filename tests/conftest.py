import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent
NOW = 1_790_000_000  # what a watch in the tests' own process takes for the present

settings.register_profile(
    "quick", max_examples=30, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("full", settings.get_profile("quick"), max_examples=120)  # as in CI
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=5000, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

SLOW_FIXTURES = {"shared", "browser", "client", "release", "release_with_gatherings", "latest_release"}


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def fixed_wall_clock(monkeypatch):
    monkeypatch.setattr("stream_cliques.machine_clock.wall_clock", lambda: NOW)
    monkeypatch.setattr("stream_cliques.machine_clock.uptime", lambda: 0.0)


@pytest.fixture(autouse=True)
def no_internal_error(request, caplog):
    """A watch outlives its own bugs, which would pass unnoticed. A test that wants one uses `planted`."""
    yield
    if "planted" not in request.fixturenames:
        assert [each.message for each in caplog.get_records("call") if "internal error" in each.message] == []


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "data" / "expected.tsv").exists():
        pytest.skip("needs the public logs in ../shared")
    return folder


@pytest.fixture(params=["native", "python"])
def engine(request):
    from stream_cliques.engine import choose_engine
    from stream_cliques.errors import SettingsError

    try:
        return choose_engine(request.param)
    except SettingsError:
        pytest.skip("needs the native engine, which needs a C++ compiler")


def fail_skips_in_ci(report):
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"CI runs every test, but this one was skipped: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_skips_in_ci((yield))
