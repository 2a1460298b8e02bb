"""What must work straight after an install. `make installs` runs this in fresh environments."""

import os
import re
import subprocess
from importlib import resources

import pytest

import mdstream
from mdstream.media.sources.source import read_clip
from tests.programs import TIMEOUT_S, port_of, running
from tests.videos import mean_psnr, scene


def test_an_mp4_streams_from_send_through_link_to_receive(tmp_path):
    video, frames = scene(192, 128, 30)
    with mdstream.open_sink(clip := tmp_path / "clip.mp4", video) as sink:
        for frame in frames:
            sink.write(frame)
    output = tmp_path / "out.mkv"
    with (
        running("receive", "127.0.0.1:0", "-o", output, "--idle-timeout", 1.5) as receiver,
        running("link", "127.0.0.1:0", port_of(receiver), "--loss", "5%", "--seed", 1) as link,
        running("send", clip, f"udp://127.0.0.1:{port_of(link)}", "--bpp", 2, "--gof", 8) as sender,
    ):
        assert sender.wait(TIMEOUT_S) == receiver.wait(TIMEOUT_S) == 0
        assert "Warning:" not in sender.stderr.read().replace("Warning: Encoding cannot", "")
    assert mean_psnr(read_clip(output)[1], frames) > 28


@pytest.mark.parametrize("end", ["sender", "receiver"])
def test_a_systemd_unit_hands_its_program_the_key_as_a_credential(end, tmp_path):
    unit = (resources.files(f"mdstream.{end}") / f"mdstream-{end}.service").read_text()
    name = re.search(r"(?m)^LoadCredential=(\w+):/", unit)[1]
    script = re.search(r"(?m)^ExecStart=/bin/sh -c '(.*)'$", unit)[1]
    (program := tmp_path / "mdstream").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    program.chmod(0o755)

    def arguments(**environment):
        command = ["sh", "-c", script.replace("$$", "$").replace("%%", "%")]
        environment["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
        return subprocess.check_output(command, env=environment, text=True)

    assert f"--key-file\n/run/keys/{name}\n" in arguments(CREDENTIALS_DIRECTORY="/run/keys")
    assert "--key-file" not in arguments()
