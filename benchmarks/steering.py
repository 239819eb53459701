"""Steering a run, with its page open in headless Chromium."""

import json
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

from benchmarks import Row, print_rows, suite_parser
from risemu.launch.control import ask
from tests.browsing import chromium

CHANGES = 20
WATCHED_S = 10
UPDATES_AN_HOUR = 36_000

_UNTIL_SHOWN = """
const [loss, done] = arguments;
const field = document.querySelector('[name="ris_link.loss"]');
const cell = document.querySelector('[data-link="ris_link"] [data-count="dropped"]');
const began = performance.now();
const shown = () => requestAnimationFrame(() => done(performance.now() - began));
const watcher = new MutationObserver(() => { watcher.disconnect(); shown(); });
if (loss) watcher.observe(cell, { childList: true });
else setTimeout(done, 500);
field.value = loss;
for (const type of ["input", "change"]) field.dispatchEvent(new Event(type));
"""
_AN_HOUR_AT_ONCE = """
// Answers the page's requests with the same ten frames, renumbered, and without its pauses.
const [realFetch, post] = [fetch, new MessageChannel()];
let state, updates = 0, began;
window.costs = [];
window.setTimeout = (resume) => { post.port1.onmessage = resume; post.port2.postMessage(0); };
const timed = () => (updates > 300 && updates <= 600) || updates > UPDATES - 300;
Object.defineProperty(document, "hidden", { get: () => !timed() && updates % 50 > 0 });
window.fetch = async (...request) => {
  if (timed()) costs.push(performance.now() - began);
  if (updates++ === UPDATES) return new Promise(() => { window.finished = true; });
  state ??= await (await realFetch(...request)).json();
  const frames = state.frames.slice(-10).map((f, at) => ({ ...f, frame: 10 * updates + at }));
  began = performance.now();
  return { ok: true, json: async () => ({ ...state, frames }) };
};
"""


class ServedRun:
    def __init__(self, folder: Path, launcher: subprocess.Popen[str]) -> None:
        assert launcher.stdout is not None
        self.folder, self.launcher = folder, psutil.Process(launcher.pid)
        self.address = launcher.stdout.readline().split()[-1]
        while self.summary()["frames"] < 100:
            time.sleep(0.2)

    def call(self, route: str, body: dict[str, float] | None = None) -> dict:
        address = self.address.replace("/?", f"/api/{route}?")
        with urllib.request.urlopen(address, body and json.dumps(body).encode()) as answer:
            return json.load(answer)

    def summary(self) -> dict:
        return self.call("state")["summary"]


@contextmanager
def served(*arguments: str) -> Iterator[ServedRun]:
    command = [sys.executable, "-m", "risemu", "run", *arguments, "--forever", "--serve", "0"]
    with tempfile.TemporaryDirectory() as out:
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        with subprocess.Popen([*command, "--out", out], **options) as launcher:
            try:
                yield ServedRun(Path(out), launcher)
            finally:
                launcher.terminate()


def latency() -> Iterator[Row]:
    with served("--preset", "realtime") as run, chromium() as browser:
        browser.get(run.address)
        time.sleep(2)
        scored_ms, shown_ms = [], []
        with (run.folder / "frames.csv").open() as table:
            for change in range(CHANGES):
                table.read()
                began, rows = time.perf_counter(), ""
                frame = run.call("set", {"bs.power_dbm": 30 + change % 2})["frame"]
                while f"\n{frame},1," not in (rows := rows + table.read()):
                    if time.perf_counter() > began + 5:  # the host fell behind, and skipped it
                        break
                    time.sleep(0.002)
                scored_ms.append(1000 * (time.perf_counter() - began))
                time.sleep(0.1)
        for _ in range(CHANGES // 2):
            shown_ms.append(browser.execute_async_script(_UNTIL_SHOWN, 1))
            browser.execute_async_script(_UNTIL_SHOWN, 0)
    yield "from POST /api/set until the first changed frame has ended", _spread(scored_ms)
    yield "from entering a link's loss until the page shows a dropped message", _spread(shown_ms)


def load() -> Iterator[Row]:
    with served("--preset", "realtime") as run:
        yield "designs on time, without a page", _on_time(run)
        with chromium() as browser:
            browser.get(run.address)
            time.sleep(3)
            yield "designs on time, with a page open on the same two cores", _on_time(run)


def hour() -> Iterator[Row]:
    with served("--preset", "realtime") as run, chromium() as browser:
        script = _AN_HOUR_AT_ONCE.replace("UPDATES", str(UPDATES_AN_HOUR))
        browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": script})
        browser.get(run.address)
        while not browser.execute_script("return window.costs.length"):
            time.sleep(0.1)
        ask(run.folder, {"stop": True})  # the page has its frames
        while not browser.execute_script("return window.finished"):
            time.sleep(1)
        early, late = np.array_split(browser.execute_script("return costs"), 2)
    what = f"an update of the page after 30 s, and after an hour's {UPDATES_AN_HOUR:,} updates"
    yield what, f"{np.median(early):.1f} ms, {np.median(late):.1f} ms"


def memory() -> Iterator[Row]:
    keys = "optimizer.scheme=random_ris", "ris.elements=16", "channel.doppler_hz=5"
    with served(*(part for key in keys for part in ("--set", key))) as run:
        processes, sizes = [run.launcher, *run.launcher.children()], []
        for frames in 3000, 15_000:
            while run.summary()["frames"] < frames:
                time.sleep(0.1)
            sizes.append([process.memory_info().rss / 1e6 for process in processes])
    grown = ", ".join(f"{after - before:+.1f}" for before, after in zip(*sizes, strict=True))
    yield "growth of the launcher and of each node from frame 3,000 to 15,000", f"{grown} MB"


def _on_time(run: ServedRun) -> str:
    before, stolen = run.summary(), getattr(psutil.cpu_times(), "steal", 0.0)
    time.sleep(WATCHED_S)
    after, stolen = run.summary(), getattr(psutil.cpu_times(), "steal", 0.0) - stolen

    def on_time(summary: dict) -> int:
        return summary["links"]["ris_link"]["delivered"] - summary["links"]["ris_link"]["late"]

    frames = after["frames"] - before["frames"]
    share = min((on_time(after) - on_time(before)) / frames, 1)  # a lead's are counted early
    return f"{100 * share:.1f} % of {frames:,} frames, with {stolen:.2f} s stolen"


def _spread(milliseconds: list[float]) -> str:
    return f"median {np.median(milliseconds):.0f} ms, at most {max(milliseconds):.0f} ms"


MEASUREMENTS = {"latency": latency, "load": load, "hour": hour, "memory": memory}

if __name__ == "__main__":
    names = suite_parser("steering", __doc__, MEASUREMENTS).parse_args().names or MEASUREMENTS
    print_rows(row for name in names for row in MEASUREMENTS[name]())
