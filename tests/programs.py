"""The real programs, as processes that always end with the test."""

import re
import subprocess
import sys
from contextlib import contextmanager

TIMEOUT_S = 40


@contextmanager
def running(*arguments, prefix=(), **options):
    command = [*prefix, sys.executable, "-m", "mdstream", *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(process, pattern):
    """The first match in what a program says."""
    for line in process.stderr:
        if found := re.search(pattern, line):
            return found
    raise AssertionError(f"the program ended without saying {pattern!r}")


def port_of(process):
    return wait_for(process, r"(?:Listening on|Relaying) \S*:(\d+)")[1]
