"""The field-trial guide, between two network namespaces that these tests make."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from mdstream.cli import main
from mdstream.media.sources.source import read_clip
from mdstream.storage.logs.lines import read_log
from tests.programs import TIMEOUT_S, port_of, running

GUIDE = (Path(__file__).parents[2] / "docs" / "field-trial.md").read_text()
SCENE = "scene --size 192x128 --frames 64"
DROP = "add table inet trial; add chain inet trial input { type filter hook input priority 0; }; "
DROP += "add rule inet trial input udp dport 5004 numgen inc mod 10 == 3 drop"


@pytest.fixture
def hosts(tmp_path, monkeypatch):
    """The command prefixes of a laptop at 192.0.2.1 and a board at 192.0.2.2."""
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs root, iproute2 and nftables")
    monkeypatch.chdir(tmp_path)
    laptop, board = names = [f"mdstream-{os.getpid()}-{side}" for side in ("laptop", "board")]
    try:
        if any(
            subprocess.run(["ip", "netns", "add", name], check=False).returncode for name in names
        ):
            pytest.skip("network namespaces are not allowed here")
        commands = [f"-n {laptop} link add wire type veth peer name wire netns {board}"]
        for number, name in enumerate(names, 1):
            commands += [
                f"-n {name} address add 192.0.2.{number}/24 dev wire",
                f"-n {name} address add 2001:db8::{number}/64 dev wire nodad",
                f"-n {name} link set wire up",
            ]
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        yield [("ip", "netns", "exec", name) for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], check=False, capture_output=True)


def stream(hosts, receive, send):
    with running(*receive, "--idle-timeout", 2, prefix=hosts[0]) as receiver:
        port_of(receiver)
        with running(*send, prefix=hosts[1]) as sender:
            assert sender.wait(TIMEOUT_S) == receiver.wait(TIMEOUT_S) == 0


def test_the_guide_works_with_nftables_dropping_packets(hosts):
    lines = re.findall(r"^mdstream (.*)$", GUIDE.replace("/dev/video0", SCENE), re.MULTILINE)
    keygen, receive, send, *afterwards = map(shlex.split, lines)
    subprocess.run([*hosts[0], "nft", DROP], check=True)
    assert main(keygen) == 0
    stream(hosts, receive, send)
    rows = read_log("received.jsonl").rows
    assert len(read_clip("trial.mkv")[1]) == 64
    assert (
        0.05 < sum(row["packets_lost"] for row in rows) / sum(row["packets"] for row in rows) < 0.15
    )
    assert read_log("sent.jsonl").rows[-1]["reported_loss"] > 0.03
    assert [main(command) for command in afterwards] == [0] * len(afterwards) != []


@pytest.mark.parametrize("group", ["239.1.2.3:5004", "[ff15::1234]:5004"])
def test_multicast_on_a_chosen_interface(hosts, group):
    send = ["send", *SCENE.split(), group, "--interface", "wire", "--ttl", 2, "--frames", 20]
    stream(hosts, ["receive", group, "--interface", "wire", "-o", "out.y4m"], send)
    assert len(read_clip("out.y4m")[1]) == 20
