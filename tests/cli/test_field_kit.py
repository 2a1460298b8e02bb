"""Sound, players and calls through the real programs, with FFmpeg as the player."""

import asyncio
import re
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import mdstream
from mdstream.cli import main
from mdstream.transport.address import Address
from mdstream.transport.live_receiver import Receiver
from mdstream.transport.live_sender import Sender
from tests.beeps import VIDEO, flash, lags_s, numbers_in, write_clip, write_tracks
from tests.programs import TIMEOUT_S, port_of, running, wait_for


def free_even_port():
    """A player of RTP takes the next port too."""
    for _ in range(100):
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            if (port := probe.getsockname()[1]) % 2 == 0:
                return port
    raise AssertionError("no even port is free")


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_a_caller_records_sound_in_segments_and_feeds_two_players(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["keygen", "key"]) == 0
    port, ts_port, rtp_port = (free_even_port() for _ in range(3))
    outputs = ["a.mkv", f"udp://127.0.0.1:{ts_port}", f"rtp://127.0.0.1:{rtp_port}"]
    receiving = [f"127.0.0.1:{port}", "--call", "--key-file", "key", "--segment", "2s"]
    sending = [write_clip("in.mp4"), f":{port}", "--loop", "--key-file", "key", "--bitrate", "500k"]
    with ExitStack() as stack:
        receiver = stack.enter_context(running("receive", *receiving, *(f"-o{e}" for e in outputs)))
        sdp = wait_for(receiver, r"Wrote (\S+),")[1]
        players = []
        for source, copy in ((outputs[1], "udp.nut"), (sdp, "rtp.nut")):
            command = "ffmpeg -v fatal -nostdin -protocol_whitelist file,udp,rtp"
            command += f" -analyzeduration 1M -i {source}"
            command += f" -frames:v 50 -fps_mode passthrough -c:v rawvideo -c:a pcm_s16le {copy}"
            players.append(stack.enter_context(subprocess.Popen(command.split())))
            stack.callback(players[-1].kill)
        sender = stack.enter_context(running("send", *sending, "--gof", 8))
        assert [each.wait(TIMEOUT_S) for each in players] == [0, 0]
        wait_for(receiver, "Recording to a-0002.mkv")
        receiver.send_signal(signal.SIGINT)
        assert wait_for(sender, "has hung up") and receiver.wait(TIMEOUT_S) == 0
    assert numbers_in("a-0001.mkv") == pytest.approx(range(50), abs=1)
    assert lags_s("a-0001.mkv") == pytest.approx([0, 0], abs=0.005)
    assert max(map(abs, lags_s("udp.nut"))) < 0.045
    assert all(len(set(numbers_in(each))) > 40 for each in ("udp.nut", "rtp.nut"))


async def test_the_api_calls_and_a_stored_source_waits_for_its_first_caller(tmp_path):
    port, frames = free_even_port(), [flash(number) for number in range(8)]
    settings = mdstream.Settings(mdstream.Rate(3e5), mdstream.Coding(gof=4))
    audio = Path(write_clip(tmp_path / "a.wav", 0, (0, 1), codec="pcm_s16le"))
    sending = asyncio.create_task(
        mdstream.send(frames, f":{port}", VIDEO, settings=settings, audio=audio)
    )
    await asyncio.sleep(0.8)
    async with (
        asyncio.timeout(TIMEOUT_S),
        mdstream.receive(f"127.0.0.1:{port}", call=True, idle_timeout_s=1) as stream,
    ):
        played = [each async for each in stream]
    await sending
    assert [each.number for each in played if not each.frozen] == list(range(8))


async def test_predicted_frames_go_two_way_through_a_call():
    port, frames, rows = free_even_port(), [flash(number % 50) for number in range(30)], []
    with (
        Sender(VIDEO, [Address("", port)], mdstream.Settings(mdstream.Rate(3e5))) as sender,
        Receiver([Address("127.0.0.1", port)], idle_timeout_s=1, calls=True) as receiver,
    ):
        sender.on_row, events = rows.append, []
        async with asyncio.timeout(TIMEOUT_S):
            await asyncio.gather(sender.run(frames), receiver.run(events.append))
    shown = [e.number for e in events if isinstance(e, mdstream.PlayedFrame) and not e.frozen]
    assert len(shown) > 20 and shown[-1] == 29
    assert rows[-1].mode == "two-way" and rows[-1].round_trip_s < 0.5


@pytest.mark.skipif(not hasattr(socket, "MSG_ERRQUEUE"), reason="needs Linux")
@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]"])
async def test_a_sender_says_once_that_the_port_is_closed(host, caplog):
    if host == "[::1]" and not socket.has_dualstack_ipv6():
        pytest.skip("needs IPv6")
    settings = mdstream.Settings(mdstream.Rate(3e5), mdstream.Coding(gof=2))
    await mdstream.send([flash(0)] * 6, f"{host}:{free_even_port()}", VIDEO, settings=settings)
    assert caplog.text.count("the port is closed") == 1 and "Cannot send" not in caplog.text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("receive :0 --segment 10s", "a file to record to"),
        ("receive :0 -o a.mkv --segment 0s", "a time above 0"),
        ("receive :0 -o a.mkv --segment 10", "with its unit"),
        ("receive :0 -o a.mkv -o ./a.mkv", "would overwrite"),
        ("receive :0 -o srt://127.0.0.1:1", "only udp:// and rtp://"),
        ("receive :0 -o udp://127.0.0.1", "not an address"),
        ("receive :25004 -o udp://127.0.0.1:25004", "where this receiver listens"),
        ("receive :5004 --call", "not an address"),
        ("receive 239.1.2.3:5004 --call", "joined and not called"),
        ("send - :0 --audio -", "the source itself"),
        ("simulate scene -o udp://127.0.0.1:1", "only `receive`"),
    ],
)
def test_a_mistake_is_one_line(line, cause, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    assert main(line.split()) == 2
    said = capfd.readouterr().err
    assert cause in said and said.count("\n") == 1


def test_simulate_tells_damaged_packets_from_lost_ones(capsys):
    assert main(["simulate", "scene", "--size", "64x48", "--frames", "8", "--ber", "0.5"]) == 0
    assert re.search(r"(\d+) sent, 0 lost \(0.0%\), \1 damaged \(100.0%\)", capsys.readouterr().out)


def test_sound_that_begins_late_is_sent_and_recorded(tmp_path):
    parts = [write_tracks(tmp_path / "a.ts", 1, [], 1), write_clip(tmp_path / "b.ts", at_s=2)]
    (source := tmp_path / "both.ts").write_bytes(b"".join(Path(e).read_bytes() for e in parts))
    with running("receive", "127.0.0.1:0", "-o", tmp_path / "a.mkv", "--idle-timeout", 1) as end:
        with running("send", source, f"127.0.0.1:{port_of(end)}", "--bitrate", "500k") as sender:
            said = sender.communicate(timeout=TIMEOUT_S)[1]
        assert end.wait(TIMEOUT_S) == 0
    assert "Sound takes" not in said and said.count("now has sound") == 1
    assert lags_s(tmp_path / "a.mkv") == pytest.approx([0, 0], abs=0.005)


@pytest.mark.skipif(not shutil.which("gst-launch-1.0"), reason="needs GStreamer")
@pytest.mark.parametrize(
    ("scheme", "unpacking"),
    [("udp", "tsdemux ! queue ! h264parse"), ("rtp", "application/x-rtp ! rtph264depay")],
)
def test_gstreamer_plays_on_through_a_restart_of_the_sender(tmp_path, scheme, unpacking):
    port = free_even_port()
    pipeline = f"udpsrc address=127.0.0.1 port={port} ! {unpacking} ! avdec_h264 max-threads=1"
    # Like a screen, this sink drops what comes late, and has the decoder skip to catch up.
    pipeline += " ! multifilesink sync=true qos=true max-lateness=500000000 location=%04d.yuv"
    with ExitStack() as stack:
        receiving = "receive", "127.0.0.1:0", "-o", f"{scheme}://127.0.0.1:{port}"
        target = f"127.0.0.1:{port_of(stack.enter_context(running(*receiving, cwd=tmp_path)))}"
        player = subprocess.Popen(["gst-launch-1.0", "-q", *pipeline.split()], cwd=tmp_path)
        stack.enter_context(player)
        stack.callback(player.kill)
        for size, fps, frames in (("32x32", 10, 10), ("64x48", 25, 40)):
            shape = "--size", size, "--fps", fps, "--frames", frames
            with running("send", "scene", target, "--bitrate", "400k", *shape) as sender:
                assert sender.wait(TIMEOUT_S) == 0
            time.sleep(1.5)
    assert sum(each.stat().st_size > 4000 for each in tmp_path.glob("*.yuv")) >= 36
