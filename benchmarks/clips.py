"""What the benchmarks share: the clips, in a folder that the user gives, ports and table rows."""

import argparse
import socket
from pathlib import Path

from mdstream.options import SourceOptions

HOST = "127.0.0.1"
QUALITY_SET = ("football_sif", "basketball_416x240", "bus_qcif", "suzie_qcif", "foreman_cif")
FIELD_SET = {
    **{"foreman_cif": 0.1, "hall_cif": 0.05, "basketball_416x240": 0.1},
    **{"drive_720p": 0.06, "garden_720p": 0.04, "screen_768p": 0.05},
}
"""At the rates that people stream at, in bits per pixel."""
LUMA = SourceOptions(frames=48, gray=True)
"""How the quality set is read."""


def folder_argument(description: str | None) -> Path:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("clips", type=Path, help="the folder that holds the clips")
    return Path(parser.parse_args().clips)


def find(folder: Path, name: str) -> str:
    return str(next(folder.glob(f"{name}.*")))


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


def print_row(label: str, *figures: float | str) -> None:
    cells = (each if isinstance(each, str) else f"{each:.2f}" for each in figures)
    print("|", " | ".join([label, *cells]), "|", flush=True)
