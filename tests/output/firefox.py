"""Headless Firefox, driven over WebDriver BiDi. Playwright drives only its own build of it."""

import asyncio
import json
import re
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count

import pytest

from tests.live.helpers import PATIENCE

# A proxy that nobody runs keeps the browser's own traffic at home. Loopback does not go through it.
SETTINGS = {
    "type": 1,
    "http": "127.0.0.1",
    "http_port": 9,
    "ssl": "127.0.0.1",
    "ssl_port": 9,
    "failover_direct": False,
}


class Firefox:
    def __init__(self, run, socket):
        self._run, self._socket, self._ids = run, socket, count(1)
        self._ask("session.new", capabilities={})
        self._tab = self._ask("browsingContext.create", type="tab")["context"]

    def _ask(self, method, **params):
        self._run(
            self._socket.send_json({"id": (number := next(self._ids)), "method": method, "params": params})
        )
        while (answer := self._run(self._socket.receive_json(timeout=PATIENCE))).get("id") != number:
            pass
        assert answer["type"] == "success", answer
        return answer["result"]

    def open(self, url, width):
        self._ask("browsingContext.setViewport", context=self._tab, viewport={"width": width, "height": 700})
        self._ask("browsingContext.navigate", context=self._tab, url=url, wait="complete")

    def value(self, expression):
        answer = self._ask(
            "script.evaluate", expression=expression, target={"context": self._tab}, awaitPromise=False
        )
        return answer["result"].get("value")


@contextmanager
def firefox(folder):
    aiohttp = pytest.importorskip("aiohttp")
    path = shutil.which("firefox-esr") or shutil.which("firefox") or pytest.skip("needs firefox on PATH")
    lines = (f'user_pref("network.proxy.{name}", {json.dumps(value)});\n' for name, value in SETTINGS.items())
    (folder / "user.js").write_text("".join(lines))
    call = [path, "--headless", "--no-remote", "--profile", folder, "--remote-debugging-port", "0"]

    async def connect(address):
        session = aiohttp.ClientSession()
        return session, await session.ws_connect(f"{address}/session")

    with (
        subprocess.Popen(call, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process,
        asyncio.Runner() as runner,
    ):
        try:
            address = next(found[0] for line in process.stderr if (found := re.search(r"ws://\S+", line)))
            session, socket = runner.run(connect(address))
            try:
                yield Firefox(runner.run, socket)
            finally:
                runner.run(session.close())
        finally:
            process.terminate()
