"""`mdstream keygen`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from mdstream.storage.keys import write_new_key


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A file that is not there yet.")],
) -> None:
    """Make a key. Copy it to both hosts, and give it to each with --key-file."""
    write_new_key(file)
    print(f"Wrote {file}. Copy it to the other host over a channel you trust.", file=sys.stderr)
