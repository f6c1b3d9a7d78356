"""Run the command as a user does."""

import contextlib
import io
import os
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "stream_cliques"]


def run(*arguments, stdin=None, status=0, **keywords):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], input=stdin, capture_output=True, text=True, timeout=120, **keywords
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    assert "internal error" not in done.stderr
    return done


def command(*arguments, status=0):
    """In this process, which is quicker. Returns what it wrote to standard output and to standard error."""
    from stream_cliques.cli import main

    out, err = io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        assert main(list(map(str, arguments))) == status, err.getvalue()
    out.flush()
    return out.buffer.getvalue().decode(), err.getvalue()


def run_python(code, **keywords):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=120, **keywords
    )
    assert done.returncode == 0, done.stderr
    return done


def on_terminal(*arguments):
    """All that the command writes to a terminal."""
    pty = pytest.importorskip("pty", reason="needs a pseudo-terminal")
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=theirs, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        screen = b""
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(ours, 65536):
                screen += chunk
    os.close(ours)
    assert process.returncode == 0, screen
    return screen.decode()
