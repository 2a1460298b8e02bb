"""mdstream and x264 over SRT, each as two programs that take and give frames on pipes."""

import asyncio
import sys
import time
from contextlib import suppress
from itertools import cycle

import numpy as np
from clips import HOST, free_port
from live_trial import FPS, Shown, Trial, relaying, running

from mdstream.video import VideoFormat

START_UP_S = 2.0
OUR_RATE_SHARE = 0.98


async def stream_ours(trial: Trial) -> list[Shown]:
    program = f"exec {sys.executable} -m mdstream"
    latency_ms = 1000 * trial.deadline_s - min(max(100 * trial.deadline_s, 10), 20)
    options = f"--bitrate {OUR_RATE_SHARE * trial.kbits:.0f}k --latency {latency_ms:.0f}ms"
    options += f" --protect {trial.one_way}" * bool(trial.one_way)
    receive = f"{program} receive {{listen}} -o - --playout {trial.playout}"
    return await _stream(trial, receive, f"{program} send - {{target}} {options}")


async def stream_srt(trial: Trial, kbits: int, latency_ms: int) -> list[Shown]:
    """x264 veryfast in MPEG-TS. SRT's drift tracer would take a queue for drift, so it is off."""
    srt, ffmpeg = f"latency={latency_ms}&drifttracer=0", "ffmpeg -v fatal -probesize 32"
    inward, outward = (f"udp://{HOST}:{free_port()}" for _ in range(2))
    buffer_kbits = kbits * max(latency_ms, 70) // 2000
    return await _stream(
        trial,
        f"srt-live-transmit -q 'srt://{{listen}}?mode=listener&{srt}' {outward} >&2 &"
        f" {ffmpeg} -analyzeduration 0 -flags low_delay -threads 1 -f mpegts -i {outward}"
        " -fps_mode passthrough -flush_packets 1 -f yuv4mpegpipe -",
        f"srt-live-transmit -q {inward} 'srt://{{target}}?{srt}' &"
        f" {ffmpeg} -analyzeduration 0 -f yuv4mpegpipe -i - -c:v libx264 -threads 1 -g 60"
        f" -preset veryfast -tune zerolatency,psnr -b:v {kbits}k -maxrate {kbits}k"
        f" -bufsize {buffer_kbits}k -f mpegts -omit_video_pes_length 0 -flush_packets 1"
        f" -pat_period 1 -sdt_period 9 '{inward}?pkt_size=1316'",
    )


async def _stream(trial: Trial, receive: str, send: str) -> list[Shown]:
    """The commands receive on {listen}, and send to {target}."""
    port, video, shown = free_port(), trial.video, list[Shown]()
    async with (
        relaying(trial, port) as relay,
        running(receive.format(listen=f"{HOST}:{port}")) as receiver,
        running(send.format(target=relay.address)) as sender,
    ):
        assert receiver.stdout and sender.stdin
        await asyncio.sleep(START_UP_S)
        start_s = time.monotonic()
        watching = asyncio.create_task(_watch(receiver.stdout, video, start_s, shown))
        trial.start_losses(relay)
        sender.stdin.write(f"YUV4MPEG2 W{video.width} H{video.height} F{FPS}:1\n".encode())
        for number, frame in zip(range(trial.frame_count), cycle(trial.frames)):
            await asyncio.sleep(start_s + number / FPS - time.monotonic())
            sender.stdin.write(b"".join([b"FRAME\n", *(plane.tobytes() for plane in frame)]))
    await watching
    return shown


async def _watch(
    screen: asyncio.StreamReader, video: VideoFormat, start_s: float, shown: list[Shown]
) -> None:
    await screen.readline()
    with suppress(asyncio.IncompleteReadError):
        while await screen.readline():
            data = await screen.readexactly(video.pixels * 3 // 2)
            luma = np.frombuffer(data, np.uint8, video.pixels).reshape(video.height, video.width)
            shown.append(Shown(time.monotonic() - start_s, luma))
