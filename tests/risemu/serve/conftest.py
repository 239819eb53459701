import http.client
import json
from urllib.parse import urlsplit

import pytest

from harness import RISEMU, SMALL, Background, flags, summary_of, wait_until

MARKUP = "<img src=x onerror=alert(1)>"
UNHURRIED = SMALL | {
    "clock.mode": "realtime",
    "clock.slack_s": 0.1,
    "frame.slots": 4,
    "frame.slot_s": 0.025,
    "frame.control_slots": 3,
    "optimizer.scheme": "random_ris",
    "channel.model": "scene",
    "ue.positions_m": [[10, 15, 1.5], [20, 25, 1.5]],
    "panels.east.ris.position_m": [5, 0, 3],
    "panels.west.ris.position_m": [-5, 0, 3],
    "user.mode": "fast",
    f"user.{MARKUP.replace('=', ':')}": MARKUP,
}
"""Ten frames a second, so a run that waits for its test costs little."""


class Served:
    """`risemu run --forever --serve 0`, and a client of it."""

    def __init__(self, place):
        self.folder = place / MARKUP
        command = *RISEMU, "run", *flags(UNHURRIED), "--forever", "--serve", 0, "--out", self.folder
        self.launcher = Background(command, place / "launcher")

    def connect(self):
        wait_until(lambda: "token=" in self.launcher.stdout or self.launcher.process.poll())
        assert self.launcher.process.poll() is None, self.launcher.stderr
        self.address = self.launcher.stdout.split()[-1]
        control = json.loads((self.folder / "control.json").read_text())
        self.url, self.token = urlsplit(control["url"]), control["token"]
        wait_until(lambda: summary_of(self.folder)["frames"])

    def request(self, route, body=None, **headers):
        """The status and the content. A header of None is left out."""
        headers = {"Authorization": f"Bearer {self.token}"} | headers
        body = json.dumps(body) if isinstance(body, dict) else body
        client = http.client.HTTPConnection(self.url.netloc, timeout=60)
        given = {name: value for name, value in headers.items() if value is not None}
        client.request("GET" if body is None else "POST", route, body, given)
        with client.getresponse() as response:
            content = response.read()
        client.close()
        is_json = response.getheader("Content-Type") == "application/json"
        return response.status, json.loads(content) if is_json else content.decode()

    def state(self):
        return self.request("/api/state")[1]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    run = Served(tmp_path_factory.mktemp("served"))
    try:
        run.connect()
        yield run
    finally:
        run.launcher.process.terminate()
        run.launcher.wait()
