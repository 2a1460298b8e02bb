"""The demo as a user runs it: real processes, on loopback."""

import asyncio
import os
import re
import signal
import sys
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest

from mdstream.cli import main
from tests.receiver.pages import connect, next_of

SMALL = ("--no-browser", "--size", "96x64", "--bpp", "2", "--gof", "4", "--seed", "1")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@asynccontextmanager
async def demo(*arguments, options=SMALL):
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "mdstream", "demo", *options, *arguments),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        start_new_session=True,
    )
    try:
        async with asyncio.timeout(60):
            yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.communicate()


async def viewer_url(process):
    return re.search(r"http://\S+", (await process.stderr.readline()).decode())[0]


async def ending(process):
    """The children share both pipes, so these close only when no process is left."""
    output, messages = await process.communicate()
    return process.returncode, output.decode(), messages.decode()


def children(process):
    listed = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
    return [int(each) for each in listed.split()]


async def test_it_ends_after_its_duration_with_a_summary():
    async with demo("--duration", "1", "--profile", "clean") as process:
        status, output, _ = await ending(process)
    assert status == 0 and re.search(r"received +30 frames.* 0 of \d+ packets lost", output)
    assert float(re.search(r"mdstream +PSNR \(Y\) (\S+) dB over 30 frames", output)[1]) > 22
    ours_kbps, rival_kbps = map(float, re.findall(r"sent at (\S+) kbit/s", output))
    assert rival_kbps == pytest.approx(ours_kbps, rel=0.25)


async def test_it_switches_its_kind_of_stream_while_it_runs():
    async with (
        demo("--loss", "10%", "--latency", "300ms") as process,
        connect(await viewer_url(process)) as page,
    ):
        await next_of(page, "gof", lambda gof: gof["mode"] == "two-way" and gof["packets_resent"])
        await page.send_json({"predict": False})
        await next_of(page, "gof", lambda gof: gof["mode"] == "gofs" and gof["packets_received"])
        await page.send_json({"predict": True, "cut": [2]})
        gof = await next_of(
            page, "gof", lambda gof: gof["mode"] != "gofs" and gof["roots_recovered"]
        )
        assert 2 in gof["recovered_descriptions"] and gof["round_trip_s"] < 0.4


async def test_the_controls_reach_all_three_processes():
    arguments = ("--profile", "clean", "--protect", "0-60%")
    async with demo(*arguments) as process, connect(await viewer_url(process)) as page:
        assert len((await next_of(page, "picture"))["planes"]) == 3 * 96 * 64 * 3 // 2
        await page.send_json({"cut": [2]})
        gof = await next_of(page, "gof", lambda gof: 2 in gof["recovered_descriptions"])
        assert gof["decoded_bytes"][1] == 0 < gof["decoded_bytes"][0]
        await page.send_json({"recover_roots": False})
        await next_of(
            page, "gof", lambda gof: gof["packets_received"] and not gof["roots_recovered"]
        )
        await page.send_json({"protect": False})
        await next_of(
            page, "gof", lambda new: sum(new["sent_bytes"]) > 1.2 * sum(gof["sent_bytes"])
        )
        await page.send_json({"loss": 1})
        await next_of(page, "gof", lambda gof: not gof["packets_received"])


async def test_a_scene_starts_a_stream_of_its_own_beside_one_without_its_method():
    two = ("--path", "--loss 100%", "--path", "")
    async with demo(*two) as process, connect(await viewer_url(process)) as page:
        await next_of(page, "gof", lambda gof: 0 < 2 * gof["packets_received"] == gof["packets"])
        for scene in ("paths", "descriptions"):
            await page.send_json({"scene": scene})
        await next_of(page, "state", lambda state: "root recovery" in state["panes"][2]["name"])
        await next_of(page, "gof", lambda gof: gof["recovered_descriptions"] == [6, 16])
        psnr_db = (await next_of(page, "picture", lambda e: "rival" in e["psnr_db"]))["psnr_db"]
        assert psnr_db["ours"] > psnr_db["rival"] + 1


async def test_the_stream_waits_for_the_browser_that_it_has_opened(monkeypatch):
    monkeypatch.setenv("BROWSER", "true")
    async with demo("--duration", "0.3", options=SMALL[1:]) as process:
        url = await viewer_url(process)
        await asyncio.sleep(1.5)
        async with connect(url) as page:
            assert (await next_of(page, "gof"))["first_frame"] == 0
            await next_of(page, "picture")


async def test_a_scene_that_the_rate_has_no_room_for_is_refused_and_the_demo_goes_on():
    options = ("--no-browser", "--size", "32x32", "--bitrate", "4k", "--gof", "32")
    async with demo(options=options) as process, connect(await viewer_url(process)) as page:
        await page.send_json({"scene": "bits"})
        while b"cannot be shown" not in (line := await process.stderr.readline()):
            assert line
        await next_of(page, "gof", lambda gof: gof["frames"] == 32)


@on_linux
async def test_frames_that_the_host_held_up_are_not_scored():
    async with demo("--profile", "clean") as process, connect(await viewer_url(process)) as page:
        await next_of(page, "quality")
        sender = children(process)[0]
        os.kill(sender, signal.SIGSTOP)
        await asyncio.sleep(0.3)
        os.kill(sender, signal.SIGCONT)
        await next_of(page, "state", lambda state: state["is_held_up"])
        await next_of(page, "state", lambda state: not state["is_held_up"])
        process.terminate()
        assert re.search(r"busy host +\d\d+ frames", (await ending(process))[1])


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.killpg, signal.SIGTERM), (os.kill, signal.SIGTERM)],
)
async def test_a_signal_ends_it_cleanly(send, number):
    async with demo() as process:
        await viewer_url(process)
        send(process.pid, number)
        status, output, messages = await ending(process)
    assert status == 0 and output.startswith("received") and "Traceback" not in messages


@on_linux
async def test_its_three_children_end_when_it_is_killed():
    async with demo() as process:
        await viewer_url(process)
        assert len(children(process)) == 3
        process.kill()
        assert (await ending(process))[0] == -signal.SIGKILL


@on_linux
async def test_a_childs_death_ends_it_with_an_error():
    async with demo() as process:
        await viewer_url(process)
        os.kill(children(process)[1], signal.SIGKILL)
        status, _, messages = await ending(process)
    assert status == 1 and messages.endswith("link process ended unexpectedly\n")


async def test_a_missing_source_is_one_line(tmp_path):
    async with demo(str(tmp_path / "absent.y4m")) as process:
        status, output, messages = await ending(process)
    assert (status, output) == (2, "") and re.fullmatch(
        r"mdstream: error: .*absent.y4m.*\n", messages
    )


@pytest.mark.parametrize("duration", ["0", "-1", "nan", "inf"])
def test_an_impossible_duration_is_refused(duration, capsys):
    assert main(["demo", "--duration", duration]) == 2
    assert "--duration" in capsys.readouterr().err
