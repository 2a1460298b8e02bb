"""Writes the golden files of a new format version: python -m tests.golden.make FOLDER"""

import json
import sys
from pathlib import Path

import mdstream
from mdstream import ChannelCode, Coding, Protection, Rate, Settings, VideoFormat
from mdstream.cli import main
from mdstream.link.capture import CaptureWriter
from tests.golden.reading import KEY, decoded, fingerprint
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


def write(folder):
    folder.mkdir()
    for name, ((video, frames), coding) in {**FILES, "fade": (faded(*SMALL), Coding())}.items():
        rate = Rate(bitrate_bps=30 * 8 * 5000 / len(frames))
        mdstream.encode(frames, folder / f"{name}.mds", video, rate=rate, coding=coding)
    for name, (code, key) in STREAMS.items():
        coding = Coding(descriptions=4, coder="escot" if code == "headers" else "spiht")
        protection = Protection(channel_code=ChannelCode.parse(code), packet_size=300, key=key)
        settings = Settings(Rate(bpp=0.5), coding, protection)
        writer = CaptureWriter(folder / f"{name}.pcap")
        sent = mdstream.packetize(SMALL[1][:16], SMALL[0], settings=settings)
        for number, (time_s, datagram) in enumerate(sent):
            if number != 3:  # So that the parity is read too.
                writer.write(datagram, ("127.0.0.1", 5003), ("127.0.0.1", 5004), time_s)
        writer.close()
    log, profile = (str(folder / name) for name in ("trial.jsonl", "trial.toml"))
    source = ["scene", "--size", "192x128", "--frames", "48"]
    main(["simulate", *source, "--netem", "loss 20%", "--seed", "1", "--stats", log])
    main(["inspect", log, "--to-profile", profile])
    streams = sorted([*folder.glob("*.mds"), *folder.glob("*.pcap")])
    lines = (f'"{path.name}": {json.dumps(fingerprint(decoded(path)))}' for path in streams)
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
