import os
import site
import subprocess
import sys
from pathlib import Path

import pytest

RELEASES = ["87628e1", "01e00eb", "20fee4f"]


class Version:
    """One installed version of the package, run in processes of its own."""

    def __init__(self, folder, flags=(), environment=None):
        self.folder, self._flags, self._environment = folder, flags, environment

    def python(self, *arguments, stdin=""):
        command = [sys.executable, *self._flags, *map(str, arguments)]
        done = subprocess.run(
            command, input=stdin, capture_output=True, text=True, cwd=self.folder, env=self._environment
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def command(self, *arguments, stdin=""):
        return self.python("-m", "stream_cliques", *arguments, stdin=stdin)


def installed_release(commit, folder):
    if not (releases := os.environ.get("STREAM_CLIQUES_RELEASES")):
        pytest.skip("needs the releases, installed in the folder $STREAM_CLIQUES_RELEASES as .ci/run does")
    installed = str(Path(releases, commit))
    # Without -S, an editable install of the checkout would win over PYTHONPATH.
    path = os.pathsep.join([installed, *site.getsitepackages()])
    version = Version(folder, ["-S"], {**os.environ, "PYTHONPATH": path})
    assert version.python("-c", "import stream_cliques as s; print(s.__file__)").startswith(installed)
    return version


@pytest.fixture(params=RELEASES)
def release(request, tmp_path):
    return installed_release(request.param, tmp_path)


@pytest.fixture(params=RELEASES[1:])
def release_with_gatherings(request, tmp_path):
    return installed_release(request.param, tmp_path)


@pytest.fixture
def latest_release(tmp_path):
    return installed_release(RELEASES[-1], tmp_path)


@pytest.fixture
def checkout(tmp_path):
    return Version(tmp_path)
