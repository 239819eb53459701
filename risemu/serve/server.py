"""The HTTP server. It has a thread in a process that is no node's, so it cannot slow the run."""

import asyncio
import base64
import hashlib
import hmac
import json
import logging
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from riscore.errors import InputError, RunError
from riscore.scenario.keys import flatten
from risemu.folder.claiming import is_control_file
from risemu.folder.layout import CONTROL
from risemu.folder.saving import write_file, writing
from risemu.launch.control import LOOPBACK, as_json, ask, check_under_way
from risemu.serve import metrics
from risemu.serve.state import RunState

MAX_BODY_BYTES = 2**18
_OUR_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
"""With any port, since a tunnel's near end may have another."""
_WORDS = re.compile(r"[\w +-]*")
_SCRIPTS = ("format.js", "charts.js", "plan.js", "controls.js", "main.js")
_WATCHED_S, _OTHER_PAGES_S = 3.0, 0.3

_quiet = logging.getLogger(f"{__name__}.clients")
_quiet.addFilter(lambda record: False)  # a client's malformed request is no news for the terminal


class Server(AbstractContextManager["Server"]):
    """Listens on loopback, on `port` or on a free one, and serves the run that it is given.

    `address` opens the page. It is `url` with the `token`, which every route needs.

    >>> import tempfile, urllib.request, risemu
    >>> from riscore import load_scenario
    >>> endless = load_scenario(overrides={"run.frames": "forever", "run.seed": 1})
    >>> with Server() as server, tempfile.TemporaryDirectory() as out:
    ...     with risemu.Emulation(endless, out=out) as emulation:
    ...         server.serve(emulation.folder)
    ...         stop = f"{server.url}/api/stop?token={server.token}"
    ...         urllib.request.urlopen(stop, b"").status, emulation.wait()["status"]
    (200, 'done')
    """

    def __init__(self, port: int = 0) -> None:
        try:
            self._listener = socket.create_server((LOOPBACK, port))
        except (OSError, OverflowError) as error:
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise InputError(
                f"cannot serve on port {port}: {cause}. Choose another, or 0 for a free one"
            ) from None
        self.url = f"http://{LOOPBACK}:{self._listener.getsockname()[1]}"
        self.token = secrets.token_urlsafe(24)
        self.address = f"{self.url}/?token={self.token}"
        self._held = ExitStack()
        self._held.enter_context(self._listener)
        self._looked_at = -_WATCHED_S
        self._told_the_end = threading.Event()

    def __exit__(self, *_: object) -> None:
        self.close()

    def serve(self, folder: str | os.PathLike[str]) -> None:
        """Begin to serve the run that is writing this folder, and write its control.json."""
        self._folder = Path(folder).absolute()
        check_under_way(self._folder)
        check_control_file(self._folder)
        self._state = RunState(self._folder)
        self._reader = self._held.enter_context(ThreadPoolExecutor(1, "risemu state"))
        loop, closing = asyncio.new_event_loop(), asyncio.Event()
        serving = self._listen(closing)
        thread = threading.Thread(target=loop.run_until_complete, args=[serving], daemon=True)
        thread.start()
        self._held.callback(loop.close)
        self._held.callback(thread.join)
        self._held.callback(loop.call_soon_threadsafe, closing.set)
        self._publish(self._folder / CONTROL)

    def close(self) -> None:
        """A page that is open gets the time to learn how the run ended."""
        with self._held:
            if time.monotonic() - self._looked_at < _WATCHED_S:
                self._looked_at = -_WATCHED_S
                self._told_the_end.wait(_WATCHED_S)
                time.sleep(_OTHER_PAGES_S)

    def _publish(self, file: Path) -> None:
        content = json.dumps({"url": self.url, "token": self.token}, indent=2).encode() + b"\n"

        def withdraw() -> None:
            with suppress(OSError):
                if file.read_bytes() == content:  # a later server may have taken its place
                    file.unlink()

        with writing(file.parent):
            write_file(file, content, private=True)
        self._held.callback(withdraw)

    async def _listen(self, closing: asyncio.Event) -> None:
        page, policy = _page()

        async def show(_: web.Request) -> web.Response:
            headers = {"Content-Security-Policy": policy}
            return web.Response(text=page, content_type="text/html", headers=headers)

        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES + 1)
        app.router.add_get("/", show)
        app.router.add_get("/api/state", self._get_state)
        app.router.add_get("/metrics", self._get_metrics)
        app.router.add_post("/api/set", self._set)
        app.router.add_post("/api/feedback", self._feedback)
        app.router.add_post("/api/stop", self._stop)
        runner = web.AppRunner(app, access_log=None, logger=_quiet, shutdown_timeout=0.2)
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        await closing.wait()
        await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Around every route: it admits the request, and answers each refusal in JSON."""
        try:
            self._admit(request)
            response = await handler(request)
        except InputError as error:
            response = _error(400, str(error))
        except RunError as error:
            response = _error(409, str(error))
        except web.HTTPRequestEntityTooLarge:
            response = _error(413, f"a request's body is at most {MAX_BODY_BYTES >> 10} KiB")
        except web.HTTPException as error:
            response = _error(error.status, error.reason)
        except RecursionError:
            response = _error(400, "the body is nested too deeply")
        if response.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        response.headers["Cache-Control"] = "no-store"
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    def _admit(self, request: web.Request) -> None:
        host = request.headers.get("Host", "")
        if not _OUR_HOST.fullmatch(host):
            reason = "the Host must be 127.0.0.1 or localhost: tunnel to this port"
            raise web.HTTPForbidden(reason=reason)
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(reason="a page of another Origin may not use this server")
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        given = token.strip() if scheme.lower() == "bearer" else request.query.get("token", "")
        if not hmac.compare_digest(given.encode(errors="replace"), self.token.encode()):
            reason = "open the address that risemu printed, or send its token"
            raise web.HTTPUnauthorized(reason=reason)
        if (size := request.content_length or 0) > MAX_BODY_BYTES:
            raise web.HTTPRequestEntityTooLarge(MAX_BODY_BYTES, size)

    async def _get_state(self, request: web.Request) -> web.Response:
        after = request.query.get("after")
        if after is not None and not re.fullmatch("-?[0-9]{1,12}", after):
            raise InputError("after must be the number of a frame")
        reader = self._state.since
        if "page" in request.query:
            reader, self._looked_at = self._state.for_page, time.monotonic()
        state = await self._read(reader, None if after is None else int(after))
        if "page" in request.query and state["status"] != "running":
            self._told_the_end.set()
        return _json(state)

    async def _get_metrics(self, _: web.Request) -> web.Response:
        text = await self._read(metrics.exposition, self._state)
        return web.Response(body=text, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _set(self, request: web.Request) -> web.Response:
        values = flatten(await _body(request, '{"ris_link.loss": 0.3}'))
        for key, value in values.items():
            if key.startswith("user.") and not _is_plain(value):
                raise InputError(
                    f"{key}: no request may name a file or code, so its text takes only letters, "
                    "digits, spaces, + and -. `risemu set` takes any"
                )
        return await self._order("frame", {"set": values})

    async def _feedback(self, request: web.Request) -> web.Response:
        body = await _body(request, form := '{"sinr_db": [12.5, 3, 8]}')
        if body.keys() != {"sinr_db"} or body["sinr_db"] is None:
            raise InputError(f"the body must hold sinr_db alone, as in {form}")
        return await self._order("frame", {"feedback_sinr_db": body["sinr_db"]})

    async def _stop(self, _: web.Request) -> web.Response:
        return await self._order("frames", {"stop": True})

    async def _order(self, name: str, order: Mapping[str, Any]) -> web.Response:
        return _json({name: await asyncio.to_thread(ask, self._folder, order)})

    async def _read(self, reader: Callable[[Any], Any], argument: Any) -> Any:
        """One thread asks the run, however many clients there are."""
        return await asyncio.get_running_loop().run_in_executor(self._reader, reader, argument)


def check_control_file(folder: Path) -> None:
    """Refuse to replace a file of the user's."""
    file = folder / CONTROL
    if os.path.lexists(file) and not is_control_file(file):
        raise InputError(f"{file} is not a run's, and serving would replace it: move it")


async def _body(request: web.Request, example: str) -> dict[str, Any]:
    try:
        body = json.loads(await request.read())
    except (ValueError, web.RequestPayloadError):
        body = None
    if not (isinstance(body, dict) and body):
        raise InputError(f"the body must be a JSON object, such as {example}")
    return body


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    return not isinstance(value, str | dict) or bool(_WORDS.fullmatch(str(value)))


def _json(fields: Mapping[str, Any], status: int = 200) -> web.Response:
    return web.Response(body=as_json(fields), status=status, content_type="application/json")


def _error(status: int, cause: str) -> web.Response:
    return _json({"error": cause}, status)


def _page() -> tuple[str, str]:
    """The page as one document, and a policy by which it runs and loads nothing else."""
    parts = files(__package__) / "page"
    style = (parts / "page.css").read_text("utf-8")
    script = "\n".join((parts / name).read_text("utf-8") for name in _SCRIPTS)
    page = (parts / "index.html").read_text("utf-8")
    page = page.replace("/* style */", style).replace("/* script */", script)
    style_hash, script_hash = (
        base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        for text in (style, script)
    )
    return page, (
        f"default-src 'none'; style-src 'sha256-{style_hash}'; script-src 'sha256-{script_hash}'; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    )
