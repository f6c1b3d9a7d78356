"""Processes and a webhook on loopback, for the tools that start and break them."""

import json
import os
import site
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

COMMAND = sys.executable, "-m", "stream_cliques"
PATIENCE = 90  # seconds


def command_of(release: Path) -> tuple[str, ...]:
    """The command of an earlier release, which `pip install --no-deps --target` has put into a folder."""
    path = os.pathsep.join([str(release), *site.getsitepackages()])
    # Without -S and -P, the checkout would win over PYTHONPATH.
    return "env", f"PYTHONPATH={path}", sys.executable, "-S", "-P", "-m", "stream_cliques"


class Webhook(HTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), WebhookHandler)
        self.is_down = False
        self.events: list[dict[str, Any]] = []
        threading.Thread(target=self.serve_forever, daemon=True).start()


class WebhookHandler(BaseHTTPRequestHandler):
    server: Webhook

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if not (is_down := self.server.is_down):
            self.server.events.append(json.loads(body))
        self.send_response(503 if is_down else 204)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """The tools report for themselves."""


class Service:
    """A process that can be ended and started again. Its messages gather in one file."""

    def __init__(self, command: Iterable[object], log: Path) -> None:
        self._command, self.log = list(map(str, command)), log
        self._process: subprocess.Popen[bytes] | None = None
        self.starts = 0

    def start(self) -> None:
        if self._process is None:
            with self.log.open("ab") as log:
                self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=log)
            self.starts += 1

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    def end(self, *, gently: bool) -> None:
        if (process := self._process) is not None:
            self._process, has_failed = None, process.poll() is not None
            process.terminate() if gently else process.kill()
            if (process.wait() and gently) or has_failed:
                sys.exit(f"status {process.returncode} after:\n{self.log.read_text()[-2000:]}")


def wait_for(condition: Callable[[], object], seconds: float = PATIENCE) -> None:
    """Gives up quietly, since the checks at the end say what is missing."""
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.1)


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def alerts_in(state: Path) -> list[dict[str, Any]]:
    with closing(sqlite3.connect(state)) as db:
        return [json.loads(event) for (event,) in db.execute("SELECT event FROM alerts")]
