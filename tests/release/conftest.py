import os
import site
import subprocess
import sys

import pytest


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


@pytest.fixture
def release(tmp_path):
    installed = os.environ.get("STREAM_CLIQUES_RELEASE")
    if not installed:
        pytest.skip("needs the last release, installed in the folder $STREAM_CLIQUES_RELEASE as .ci/run does")
    # Without -S, an editable install of the checkout would win over PYTHONPATH.
    path = os.pathsep.join([installed, *site.getsitepackages()])
    version = Version(tmp_path, ["-S"], {**os.environ, "PYTHONPATH": path})
    assert version.python("-c", "import stream_cliques as s; print(s.__file__)").startswith(installed)
    return version


@pytest.fixture
def checkout(tmp_path):
    return Version(tmp_path)
