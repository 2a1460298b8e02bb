"""Serves the page, and feeds each open copy of it over a WebSocket."""

import asyncio
import errno
import ipaddress
import json
import logging
import socket
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib import resources
from pathlib import PurePath
from typing import Self

from aiohttp import WSMsgType, web

from mdstream.errors import UsageError
from mdstream.media.sound.samples import Samples
from mdstream.storage.logs.bundles import Bundler
from mdstream.storage.logs.rows import ReceiverRow
from mdstream.transport.address import Address
from mdstream.transport.host_load import HostLoad
from mdstream.video import Frame, VideoFormat

from .access import HEADERS, Access
from .compression import Compressor, Shown
from .messages import picture_message, sound_message, text_message
from .outbox import MAX_REPORTS, Outbox
from .verdict import Judge

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_MAX_REQUEST_BYTES = 4096
_MAX_PAGES = 16
_CLOSE_S = 0.3

# A malformed request is its sender's fault, and aiohttp would print a traceback for each.
_request_log = logging.Logger(__name__, logging.CRITICAL)


class Viewer:
    """Use it with `async with`. Its methods are for the event loop, and never block."""

    def __init__(
        self,
        address: Address | None = None,
        on_control: Callable[[Mapping[str, object]], None] | None = None,
    ) -> None:
        """`on_control` gets what a page asks to change. It may refuse with a `UsageError`."""
        self.url = ""
        """The page's address, with the token that lets it connect."""
        self.has_page = asyncio.Event()
        """Set once a page has connected."""
        self._address = address or Address("127.0.0.1", 0)
        self._on_control = on_control
        self._access = Access(self._address.host)
        folder = resources.files(__package__) / "static"
        self._files = {
            file.name: file.read_bytes()
            for file in folder.iterdir()
            if PurePath(file.name).suffix in _TYPES
        }
        self._pages: dict[web.WebSocketResponse, Outbox] = {}
        self._reports = deque[str](maxlen=MAX_REPORTS)
        self._bundler, self._judge, self._played_s = Bundler(), Judge(), 0.0
        self._compressor, self._load = Compressor(), HostLoad()
        self.describe([{"name": "Received", "role": "ours"}])

    async def __aenter__(self) -> Self:
        listener = _listen(self._address)
        app = web.Application(client_max_size=_MAX_REQUEST_BYTES)
        app.router.add_get("/socket", self._serve_socket)
        app.router.add_get("/{name:[a-z.]*}", self._serve_file)
        self._runner = web.AppRunner(
            app, access_log=None, logger=_request_log, shutdown_timeout=_CLOSE_S
        )
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()
        host, port = listener.getsockname()[:2]
        if ipaddress.ip_address(host).is_unspecified:
            host = "127.0.0.1"
        # A browser keeps what follows the # out of its requests, and so out of any proxy's log.
        self.url = f"http://{Address(host, port)}/#{self._access.token}"
        return self

    async def __aexit__(self, *_: object) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_S):
                await asyncio.gather(*(page.close() for page in self._pages))
        await self._runner.cleanup()
        self._compressor.close()

    def describe(self, panes: Sequence[Mapping[str, str]], **state: object) -> None:
        """Sets the panes' captions, and any state of the controls, on every page."""
        self._state = text_message("state", panes=panes, **state)
        for outbox in self._pages.values():
            outbox.put_state(self._state)

    def show(
        self,
        video: VideoFormat,
        frames: Sequence[Frame],
        psnr_db: Mapping[str, float] | None = None,
        sound: Samples | None = None,
    ) -> None:
        """Plays the next frame of each pane. `psnr_db` is of these frames, by their pane's role."""
        self._compressor.show(Shown(video, frames, psnr_db or {}, sound))
        raw = [outbox for outbox in self._pages.values() if outbox not in self._compressor.pages]
        if ready := [outbox for outbox in raw if outbox.wants_picture]:
            message = picture_message(
                video, self._played_s, frames, psnr_db or {}, sound is not None
            )
            for outbox in ready:
                outbox.put_picture(message)
        for outbox in raw:
            if sound is not None and outbox.wants_sound:
                outbox.put_sound(sound_message(self._played_s, sound))
        self._played_s += float(1 / video.fps)

    def report(self, row: ReceiverRow) -> None:
        """Adds a GOF, or in time a run of predicted frames, to the charts and the table."""
        self._judge.add(row)
        for bundle in self._bundler.add(row):
            verdict = self._judge.verdict(self._load.is_high())
            self._publish("gof", **asdict(bundle), **verdict._asdict())

    def report_quality(self, psnr_db: Mapping[str, float]) -> None:
        """Charts the mean PSNR of the frames just played."""
        self._publish("quality", psnr_db=psnr_db)

    def restart(self) -> None:
        """Forgets the reports so far, for a stream that is not to be charted with the last."""
        self._bundler, self._judge = Bundler(), Judge()
        self._reports.clear()
        self._publish("restart")

    def _publish(self, kind: str, **fields: object) -> None:
        message = text_message(kind, at_s=self._played_s, **fields)
        self._reports.append(message)
        for outbox in self._pages.values():
            outbox.put_report(message)

    async def _serve_file(self, request: web.Request) -> web.Response:
        self._access.check_host(request)
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[PurePath(name).suffix]
        return web.Response(
            body=self._files[name], content_type=kind, charset="utf-8", headers=HEADERS
        )

    async def _serve_socket(self, request: web.Request) -> web.WebSocketResponse:
        self._access.check_host(request)
        self._access.check_socket(request)
        if len(self._pages) >= _MAX_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{_MAX_PAGES} pages are open already.")
        page = web.WebSocketResponse(compress=False, max_msg_size=_MAX_REQUEST_BYTES, heartbeat=30)
        await page.prepare(request)
        outbox = self._pages[page] = Outbox(self._state, self._reports)
        self.has_page.set()
        if "compressed" in request.query:
            self._compressor.add(outbox)
        feeding = asyncio.create_task(_feed(page, outbox))
        try:
            async for message in page:
                if message.type == WSMsgType.TEXT:
                    self._hear(message.data, outbox)
        finally:
            del self._pages[page]
            self._compressor.pages.pop(outbox, None)
            feeding.cancel()
        return page

    def _hear(self, text: str, outbox: Outbox) -> None:
        if text == "seen":
            outbox.picture_seen()
            return
        if text in ("listen", "mute"):
            outbox.wants_sound = text == "listen"
            return
        try:
            changes = json.loads(text)
            if self._on_control is None or not isinstance(changes, dict):
                raise UsageError("there is no such control")
            self._on_control(changes)
        except (ValueError, RecursionError) as error:
            outbox.put_report(text_message("refusal", text=str(error)))


async def _feed(page: web.WebSocketResponse, outbox: Outbox) -> None:
    with suppress(ConnectionError):
        while True:
            message = await outbox.take()
            await (page.send_str(message) if isinstance(message, str) else page.send_bytes(message))


def _listen(address: Address) -> socket.socket:
    """With no host, on every interface."""
    both = not address.host and socket.has_dualstack_ipv6()
    everywhere = socket.AF_INET6 if both else socket.AF_INET
    family, local = address.resolve() if address.host else (everywhere, ("", address.port))
    try:
        return socket.create_server(local, family=family, dualstack_ipv6=both)
    except OSError as error:
        causes = {
            errno.EADDRINUSE: f"port {address.port} is already in use",
            errno.EADDRNOTAVAIL: "it is not an address of this host",
        }
        cause = causes.get(error.errno or 0, error.strerror)
        raise UsageError(f"cannot serve the viewer on {address}: {cause}") from None
