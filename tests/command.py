"""Run the command as a user does."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "stream_cliques"]


def run(*arguments, stdin=None, status=0, **keywords):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], input=stdin, capture_output=True, text=True, timeout=120, **keywords
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    assert "internal error" not in done.stderr
    return done


def run_python(code, **keywords):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=120, **keywords
    )
    assert done.returncode == 0, done.stderr
    return done
