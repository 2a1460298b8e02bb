"""The page itself, in headless Chromium. One browser serves all these tests."""

import asyncio
import base64
from dataclasses import asdict
from fractions import Fraction

import numpy as np
import pytest
import pytest_asyncio

from mdstream.media.convert import to_rgb
from mdstream.receiver.demo.controls import Controls
from mdstream.receiver.viewer.messages import picture_message
from mdstream.receiver.viewer.server import Viewer
from mdstream.video import VideoFormat
from tests.beeps import VIDEO, beep_of_frame
from tests.receiver.chromium import OTHER_HOST, needs_chromium, new_tab
from tests.receiver.pages import ROW, row, split

pytestmark = [needs_chromium, pytest.mark.asyncio(loop_scope="module")]

MARKUP = "<img src=x onerror='window.ran=1'><b id=injected>"
PAINT = """(async (kind, message, shownWidth) => {
  const painters = await import("./painters.js");
  const { readPicture } = await import("./player.js");
  const { format, panes } = readPicture(Uint8Array.from(atob(message), c => c.charCodeAt()).buffer);
  const canvas = document.createElement("canvas");
  Object.defineProperty(canvas, "clientWidth", { value: shownWidth });
  const Painter = kind === "2d" ? painters.CanvasPainter : painters.WebGlPainter;
  new Painter(canvas.getContext(kind)).paint(format, panes[0]);
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  return [canvas.width, [...copy.getImageData(0, 0, canvas.width, canvas.height).data]];
})"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def tab(tmp_path_factory):
    async with new_tab(tmp_path_factory.mktemp("chromium")) as tab:
        yield tab


@pytest_asyncio.fixture(loop_scope="module")
async def viewer(tab):
    heard = []
    async with Viewer(on_control=heard.append) as viewer:
        viewer.heard = heard
        tab.errors.clear()
        await tab.resize(1440, 900)
        await tab.open(viewer.url)
        await tab.until("document.querySelector('.pane') !== null")
        yield viewer


async def describe_demo(tab, viewer, text="bursty"):
    viewer.describe(
        [{"role": role, "name": role, "detail": text} for role in ("source", "ours", "rival")],
        controls=asdict(Controls(text, loss=0.2)),
        profiles={text: text, "clean": ""},
        descriptions=16,
        rate=text,
        scenes={"bits": {"title": "Bits", "text": "Look."}, "paths": {"title": text, "text": ""}},
        scene="bits",
    )
    viewer.report(ROW)
    viewer.report_quality({"ours": 35.0, "rival": 21.0})
    video = VideoFormat(16, 9)
    viewer.show(video, [video.gray_frame()] * 3, {"ours": 35.2, "rival": 19.7})
    await tab.until("document.querySelector('.pane.rival output')?.value === '20 dB'")
    await tab.until("document.getElementById('charts').innerText.includes('21.0 mean')")


async def paint(tab, kind, video, frame, shown_width=0):
    if not await tab.run(f"!!document.createElement('canvas').getContext('{kind}')"):
        pytest.skip(f"this Chromium has no {kind}")
    message = base64.b64encode(picture_message(video, 0.0, [frame], {})).decode()
    width, pixels = await tab.run(f"{PAINT}('{kind}', '{message}', {shown_width})")
    return np.array(pixels).reshape(-1, width, 4)[..., :3]


def ramps(video):
    """Noise in luma. Chroma is smooth, so any fair interpolation of it gives the same."""
    luma, *chroma = video.plane_shapes
    planes = [np.random.default_rng(1).integers(16, 236, luma)]
    if chroma:
        rows, columns = np.indices(chroma[0])
        planes += [70 + rows, 170 + columns]
    return tuple(plane.astype(np.uint8) for plane in planes)


@pytest.mark.parametrize("kind", ["webgl2", "2d"])
async def test_colours_are_those_that_ffmpeg_gives(tab, viewer, kind):
    for video in (
        VideoFormat(32, 18),
        VideoFormat(33, 19, matrix=1),
        VideoFormat(32, 18, matrix=9, full_range=True),
        VideoFormat(31, 17, gray=True),
        VideoFormat(31, 17, gray=True, full_range=True),
    ):
        frame = ramps(video)
        assert np.abs(await paint(tab, kind, video, frame) - to_rgb(frame, video)).max() <= 2, video


@pytest.mark.parametrize("kind", ["webgl2", "2d"])
async def test_fine_stripes_shrink_to_gray_without_aliasing(tab, viewer, kind):
    video = VideoFormat(256, 64, gray=True, full_range=True)
    stripes = np.tile(np.array([0, 255], np.uint8), (64, 128))
    shown = await paint(tab, kind, video, (stripes,), shown_width=60)
    assert shown.shape[1] == 60 and np.abs(shown - 128).max() < 8


@pytest.mark.parametrize(
    "video", [VideoFormat(64, 48, pixel_aspect=Fraction(4, 3)), VideoFormat(9, 16)]
)
async def test_a_picture_keeps_its_shape(tab, viewer, video):
    viewer.show(video, [video.gray_frame()])
    await tab.until(f"document.querySelector('canvas').width === {video.width}")
    box = await tab.run("document.querySelector('canvas').getBoundingClientRect().toJSON()")
    aspect = float(video.width * video.pixel_aspect / video.height)
    assert box["width"] / box["height"] == pytest.approx(aspect, rel=0.01)
    assert await tab.run("document.getElementById('controls').hidden")
    assert tab.errors == []


async def test_a_gof_shows_its_packets_descriptions_and_recovery(tab, viewer):
    await describe_demo(tab, viewer)
    text = await tab.run("document.getElementById('gof-rows').textContent")
    assert "6 arrived, 2 repaired, 1 damaged, 1 lost" in text
    assert "1: 100%, 2: 0%, 3: 25%, 4: 100%" in text
    assert await tab.run("document.querySelector('#gof-rows .recovered').getBBox().x") == 1
    charts = await tab.run("document.getElementById('charts').innerText")
    assert all(each in charts for each in ("35.0 mean", "30% missing", "1.50 received", "0.30 buf"))
    assert tab.errors == []


async def test_each_control_asks_for_its_change(tab, viewer):
    await describe_demo(tab, viewer)
    await tab.run("""
      for (const [id, value] of [["loss", 35], ["burst", 8], ["ber", 5], ["profile", "clean"]]) {
        Object.assign(document.getElementById(id), { value }).dispatchEvent(new Event("input"));
      }
      for (const each of ["#cut :nth-child(2)", "#recover", "#protect", "#code"]) {
        document.querySelector(each).click();
      }""")
    async with asyncio.timeout(30):
        while len(viewer.heard) < 8:
            await asyncio.sleep(0.01)
    assert viewer.heard == [
        {"loss": 0.35},
        {"burst_packets": 8},
        {"ber": 1e-4},
        {"profile": "clean"},
        {"cut": [2]},
        {"recover_roots": False},
        {"protect": False},
        {"channel_code": True},
    ]


async def test_a_scene_is_one_click_and_clears_the_last_ones_figures(tab, viewer):
    await describe_demo(tab, viewer)
    assert await tab.run("document.getElementById('scene-text').textContent") == "Look."
    await tab.run("document.querySelector('#scenes [aria-pressed=false]').click()")
    viewer.restart()
    await tab.until("!document.body.innerText.includes('21.0 mean')")
    async with asyncio.timeout(30):
        while not viewer.heard:
            await asyncio.sleep(0.01)
    assert viewer.heard == [{"scene": "paths"}] and tab.errors == []


async def test_names_stay_text(tab, viewer):
    await describe_demo(tab, viewer, MARKUP)
    assert (await tab.run("document.body.textContent")).count(MARKUP) == 7
    assert await tab.run("!window.ran && !document.querySelector('img, #injected')")


@pytest.mark.parametrize(("width", "rows"), [(1440, 1), (360, 3)])
async def test_the_page_fits_a_laptop_and_a_phone(tab, viewer, width, rows):
    await tab.resize(width, 800)
    await describe_demo(tab, viewer, "long" * 40)
    tops = await tab.run("[...document.querySelectorAll('.pane')].map(pane => pane.offsetTop)")
    assert len(set(tops)) == rows
    assert await tab.run("document.documentElement.scrollWidth") <= width


async def test_without_its_token_the_page_says_what_to_do(tab, viewer):
    await tab.open(split(viewer.url)[0] + "/index.html")
    assert "whole address" in await tab.until("document.getElementById('headline').textContent")
    assert await tab.run("document.querySelector('canvas') === null")


async def play_until(tab, viewer, frames, script):
    async def play():
        for number in range(25 * 30):
            viewer.show(VIDEO, frames, sound=beep_of_frame(number))
            await asyncio.sleep(0.04)

    playing = asyncio.create_task(play())
    try:
        return await tab.until(script)
    finally:
        playing.cancel()


async def test_another_hosts_page_plays_compressed_panes_and_their_sound(tab, viewer):
    await describe_demo(tab, viewer)
    await tab.open(viewer.url.replace("127.0.0.1", OTHER_HOST))
    assert not await tab.run("isSecureContext")
    colours = ((80, 90, 200), (150, 60, 70), (60, 200, 110))
    frames = [tuple(map(np.full, VIDEO.plane_shapes, np.uint8(each))) for each in colours]
    shown = await play_until(
        tab,
        viewer,
        frames,
        """(() => {
          const video = document.querySelector("video");
          return video.currentTime > 0.3 && !video.muted && video.webkitAudioDecodedByteCount
            && [...document.querySelectorAll("canvas")].map(
              (canvas) => [...canvas.getContext("2d").getImageData(30, 20, 1, 1).data]);
        })()""",
    )
    expected = [to_rgb(frame, VIDEO)[0, 0] for frame in frames]
    assert np.abs(np.array(shown)[:, :3] - expected).max() <= 4 and tab.errors == []


async def test_a_local_page_plays_the_sound_until_it_is_muted(tab, viewer):
    await tab.run("""{
      const start = AudioBufferSourceNode.prototype.start;
      AudioBufferSourceNode.prototype.start = function (when) {
        window.loudest = Math.max(window.loudest ?? 0, ...this.buffer.getChannelData(1));
        start.call(this, when);
      };
    }""")
    await play_until(tab, viewer, [VIDEO.gray_frame()], "window.loudest > 0.45")
    await tab.run("document.getElementById('sound').click()")
    await tab.until("document.getElementById('sound').textContent === 'Turn sound on'")
    assert tab.errors == []


async def test_a_busy_host_is_named_and_a_stream_that_stops_leaves_no_figures(tab, viewer):
    viewer.report(row(packets_lost=0, host_drops=3, duration_s=0.01))
    assert "too busy" in await tab.until("document.getElementById('trouble').textContent")
    assert "losing 0%" in await tab.run("document.getElementById('headline').textContent")
    await tab.until("document.getElementById('status').textContent.startsWith('Waiting')")
    text = await tab.run("document.body.innerText")
    assert not any(each in text for each in ("losing", "too busy", "1.50 received"))
