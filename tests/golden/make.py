"""Writes the golden files of a new format version: python -m tests.golden.make FOLDER

A folder whose name ends in `-limits` gets a stream on each side of each size limit.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import mdstream
from mdstream import ChannelCode, Coding, Protection, Rate, Settings, VideoFormat
from mdstream.cli import main
from mdstream.link.capture import CaptureWriter
from tests.golden.reading import KEY, decoded, fingerprint
from tests.session.rig import Rig
from tests.videos import scene

SMALL = scene(96, 64, 19)
GRAY = scene(75, 49, 10, gray=True)
FILES = {
    "spiht": (SMALL, Coding()),
    "spiht-four-levels": (scene(464, 352, 4), Coding(gof=4, descriptions=4)),
    "spiht-no-motion": (SMALL, Coding(motion=False, descriptions=10, redundancy="predict5")),
    "spiht-db2-block": (GRAY, Coding(8, 4, "block", "mean", wavelet="db2")),
    "escot": (SMALL, Coding(coder="escot", descriptions=4)),
    "escot-exact": (GRAY, Coding(8, 2, coder="escot", block_size=(11, 9), exact_lengths=True)),
    "sw-spiht": (SMALL, Coding(coder="sw-spiht", descriptions=2)),
}
STREAMS = {
    "plain": ("none", None),
    "sealed": ("none", KEY),
    "crc": ("crc", None),
    "rcpc": ("rcpc:2/3", None),
    "uep": ("uep:4/5,4/7,2/3", None),
    "headers": ("headers", None),
}


def faded(video: VideoFormat, frames):
    return video, [(y // 20 * (20 - n), u, v) for n, (y, u, v) in enumerate(frames[:16])]


def write_file(path, video, frames, coding, size_bytes=5000):
    rate = Rate(bitrate_bps=30 * 8 * size_bytes / len(frames))
    mdstream.encode(frames, path, video, rate=rate, coding=coding)


def write_capture(path, video, frames, settings):
    writer = CaptureWriter(path)
    for number, (time_s, datagram) in enumerate(
        mdstream.packetize(frames, video, settings=settings)
    ):
        if number != 3:  # So that the parity is read too.
            writer.write(datagram, ("127.0.0.1", 5003), ("127.0.0.1", 5004), time_s)
    writer.close()


def write_kinds(folder):
    for name, ((video, frames), coding) in {**FILES, "fade": (faded(*SMALL), Coding())}.items():
        write_file(folder / f"{name}.mds", video, frames, coding)
    for name, (code, key) in STREAMS.items():
        coding = Coding(descriptions=4, coder="escot" if code == "headers" else "spiht")
        protection = Protection(channel_code=ChannelCode.parse(code), packet_size=300, key=key)
        settings = Settings(Rate(bpp=0.5), coding, protection)
        write_capture(folder / f"{name}.pcap", SMALL[0], SMALL[1][:16], settings)
    log, profile = (str(folder / name) for name in ("trial.jsonl", "trial.toml"))
    source = ["scene", "--size", "192x128", "--frames", "48", "--gof", "16"]
    main(["simulate", *source, "--netem", "loss 20%", "--seed", "1", "--stats", log])
    main(["inspect", log, "--to-profile", profile])


def write_limits(folder):
    pair = Coding(gof=2, descriptions=2)
    for name, clip, coding in (
        ("three-levels", scene(400, 400, 2, gray=True), pair),
        ("four-levels", scene(401, 400, 2, gray=True), pair),
        ("small-superblocks", scene(191, 128, 2), pair),
        ("large-superblocks", scene(192, 128, 2), pair),
        ("three-temporal-levels", scene(32, 32, 16), replace(pair, gof=32, motion=False)),
        ("four-temporal-levels", scene(32, 32, 17), replace(pair, gof=32, motion=False)),
    ):
        write_file(folder / f"{name}.mds", *clip, coding, 3000)
    for name, packets in (("one-block", 256), ("two-blocks", 258)):
        settings = Settings(
            Rate(bitrate_bps=30 * 8 * (200 * packets + 600) / 16),
            Coding(),
            Protection(packet_size=200),
        )
        write_capture(folder / f"{name}.pcap", *scene(160, 96, 16), settings)


def write_arrivals(path, rig):
    writer = CaptureWriter(path)
    for time_s, datagram in rig.viewer.arrivals:
        writer.write(datagram, ("127.0.0.1", 5003), ("127.0.0.1", 5004), time_s)
    writer.close()


def write_predicted(folder):
    """What reached a receiver over a link so bad that parity, coasting and recovery all ran."""
    for name, descriptions, protection, size in (
        ("one-description", 1, Protection(packet_size=300), (96, 64)),
        ("four-levels", 4, Protection(packet_size=300), (208, 150)),
        ("sealed", 4, Protection(channel_code=ChannelCode.parse("rcpc:4/5"), key=KEY), (96, 64)),
    ):
        settings = Settings(Rate(240_000), Coding(descriptions=descriptions), protection, 0.12)
        rig = (
            Rig(settings, "delay 30ms loss gemodel 8% 16%", frames=scene(*size, 30)[1]).run(1).end()
        )
        write_arrivals(folder / f"{name}.pcap", rig)
    write_gofs(folder)
    log, profile = (str(folder / name) for name in ("trial.jsonl", "trial.toml"))
    source = ["scene", "--size", "96x64", "--frames", "48"]
    main(["simulate", *source, "--netem", "loss 20%", "--seed", "1", "--stats", log])
    main(["inspect", log, "--to-profile", profile])


def write_gofs(folder):
    chained, (video, frames) = Coding(4, 4, refresh_s=0.4), SMALL
    cut = [*frames[:10], *((y[::-1].copy(), v, u) for y, u, v in frames[10:])]
    for name, clip, coding in (
        ("three-levels", scene(200, 150, 2, gray=True), Coding(2, 2)),
        ("four-levels-gofs", scene(201, 150, 2, gray=True), Coding(2, 2)),
        ("chained", (video, cut), chained),
        ("chained-fade", faded(*SMALL), chained),
    ):
        write_file(folder / f"{name}.mds", *clip, coding)
    write_file(folder / "gofs.mds", *SMALL, Coding(), 9000)  # Enough for head parity.
    settings = Settings(Rate(bpp=0.5), chained, Protection(packet_size=300))
    write_capture(folder / "chained-gofs.pcap", *SMALL, settings)
    settings = Settings(Rate(120_000), Coding(refresh_s=0.6), latency_s=0.2)
    rig = Rig(settings, frames=frames).change("delay 20ms loss 5%", "loss 100%").run(1.7).end()
    write_arrivals(folder / "chained-frames.pcap", rig)


def write(folder):
    folder.mkdir()
    writer = write_limits if folder.name.endswith("-limits") else write_kinds
    (write_predicted if folder.name == "version2" else writer)(folder)
    streams = sorted([*folder.glob("*.mds"), *folder.glob("*.pcap")])
    lines = (f'"{path.name}": {json.dumps(fingerprint(decoded(path)))}' for path in streams)
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
