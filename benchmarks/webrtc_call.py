"""A WebRTC call with AV1, between two peers on one page of headless Chromium.

The page asks this server for its settings, its frames and its link, and reports what it showed.
"""

import asyncio
import os
import shlex
import sys
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from aiohttp import web
from clips import HOST
from live_trial import FPS, Shown, Trial, relaying, running

from mdstream.media.convert import resize_plane

_PAGE = Path(__file__).with_suffix(".html")
_CHROMIUM = (
    "chromium --headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking"
    " --disable-component-update --disable-features=WebRtcHideLocalIpsWithMdns,MediaRouter"
    " --allow-loopback-in-peer-connection --use-fake-ui-for-media-stream"
)
_FIELD_TRIALS = {
    # These two show each frame as soon as it can be decoded.
    "ForcePlayoutDelay": "min_ms:0,max_ms:0",
    "ZeroPlayoutDelay": "min_pacing:0ms",
    # This lets the encoder use all of its rate.
    "VideoRateControl": "bitrate_adjuster:false",
}
_START_AND_REPORT_S = 60.0
_IS_ISOLATED = "MDSTREAM_BENCHMARK_IS_ISOLATED"


def isolate_network() -> None:
    """Starts this program again with only loopback, so that the browser can reach no other host."""
    if _IS_ISOLATED not in os.environ:
        os.environ[_IS_ISOLATED] = "1"
        script = f"ip link set lo up && exec {shlex.join([sys.executable, *sys.argv])}"
        os.execvp("unshare", ["unshare", "--map-root-user", "--net", "sh", "-c", script])


async def stream_webrtc(trial: Trial, kbits: int) -> list[Shown]:
    """`kbits` caps the encoder. The link's rate is given to WebRTC, unless it follows a trace.

    Left to estimate that rate, WebRTC takes loss for congestion and is up to 4 dB worse.
    """
    field_trials, estimate = _FIELD_TRIALS, {"start": kbits}
    if not trial.trace:
        field_trials = field_trials | {"CongestionWindow": "Disabled"}
        estimate = dict.fromkeys(("min", "start", "max"), trial.kbits)
    async with AsyncExitStack() as stack:
        server = _Server(trial, kbits, estimate, stack)
        url = await server.start()
        profile = stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True))
        forced = "".join(f"WebRTC-{name}/{value}/" for name, value in field_trials.items())
        options = shlex.join([f"--force-fieldtrials={forced}", f"--user-data-dir={profile}", url])
        await stack.enter_async_context(
            running(f"TMPDIR={shlex.quote(profile)} exec {_CHROMIUM} {options}")
        )
        async with asyncio.timeout(_START_AND_REPORT_S + trial.frame_count / FPS):
            if error := await server.ended:
                raise SystemExit(f"the WebRTC page failed: {error}")
    return server.shown


class _Server:
    def __init__(
        self, trial: Trial, kbits: int, estimate: dict[str, int], stack: AsyncExitStack
    ) -> None:
        self.shown: list[Shown] = []
        self.ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        """It gives the page's error, if there was one."""
        self._trial, self._stack = trial, stack
        self._settings = {
            "width": trial.video.width,
            "height": trial.video.height,
            "fps": FPS,
            "frameCount": trial.frame_count,
            "maxBitrate": 1000 * kbits,
            "estimate": ";".join(f"x-google-{name}-bitrate={n}" for name, n in estimate.items()),
        }

    async def start(self) -> str:
        """Gives the page's address."""
        application = web.Application(client_max_size=2 * self._trial.video.pixels)
        application.router.add_route("*", "/{request:.*}", self._answer)
        runner = web.AppRunner(application, shutdown_timeout=1.0)
        await runner.setup()
        self._stack.push_async_callback(runner.cleanup)
        await web.TCPSite(runner, HOST, 0).start()
        return f"http://{HOST}:{runner.addresses[0][1]}/"

    async def _answer(self, request: web.Request) -> web.Response:
        trial, body, query = self._trial, await request.read(), request.query
        match request.path:
            case "/":
                return web.Response(text=_PAGE.read_text(), content_type="text/html")
            case "/settings":
                return web.json_response(self._settings)
            case "/frames":
                planes = (plane.tobytes() for frame in trial.frames for plane in frame)
                return web.Response(body=b"".join(planes))
            case "/link":
                self._relay = await self._stack.enter_async_context(relaying(trial, int(body)))
                return web.json_response(self._relay.address.port)
            case "/start":
                trial.start_losses(self._relay)
            case "/shown":
                luma = np.frombuffer(body, np.uint8).reshape(-1, int(query["width"]))
                luma = resize_plane(luma, trial.video.width, trial.video.height)
                self.shown.append(Shown(float(query["time"]), luma))
            case "/end" if not self.ended.done():
                self.ended.set_result(body.decode())
        return web.Response()
