"""Installs mdstream into a new environment, and streams a file with it.

`oldest` takes each dependency at its declared lower bound, on the oldest Python at hand, from a
wheel. `newest` takes the newest of everything, on the newest Python at hand, from the git URL of
the last commit.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LEAST_MINOR = 11
TESTS = ("tests/test_install.py", "tests/media", "tests/golden", "tests/link/test_capture.py")


def pythons() -> dict[int, str]:
    """Each usable interpreter, by its minor version."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    named = (shutil.which(f"python3.{minor}") for minor in range(LEAST_MINOR, 30))
    found = {}
    for path in filter(None, [*named, *map(str, pyenv.glob("versions/3.*/bin/python"))]):
        ask = [path, "-c", "import sys, ensurepip; print(sys.version_info.minor)"]
        minor = subprocess.run(ask, capture_output=True, text=True).stdout.strip()
        if minor and int(minor) >= LEAST_MINOR:
            found[int(minor)] = path
    return found | {sys.version_info.minor: sys.executable}


def lower_bounds() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["pcap"]
    return [re.sub(">=", "==", each) for each in declared]


def main(which: str) -> None:
    at_hand = pythons()
    minor = {"oldest": min, "newest": max}[which](at_hand)
    print(f"Installing with the {which} dependencies on Python 3.{minor}.", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([at_hand[minor], "-m", "venv", f"{scratch}/venv"], check=True)
        python = f"{scratch}/venv/bin/python"
        pip = [python, "-m", "pip", "--quiet", "--disable-pip-version-check"]
        wanted = [f"mdstream[pcap] @ git+{ROOT.as_uri()}"]
        if which == "oldest":
            subprocess.run(
                [*pip, "wheel", "--no-deps", "-w", scratch, f"git+{ROOT.as_uri()}"], check=True
            )
            wanted = [*map(str, Path(scratch).glob("*.whl")), *lower_bounds()]
        subprocess.run(
            [*pip, "install", *wanted, "pytest", "pytest-asyncio", "hypothesis"], check=True
        )
        # Only the tests are copied, so that nothing can be imported from the checkout.
        shutil.copytree(ROOT / "tests", f"{scratch}/tests")
        shutil.copy(ROOT / "pyproject.toml", scratch)
        subprocess.run([python, "-m", "pytest", "-q", *TESTS], cwd=scratch, check=True)


if __name__ == "__main__":
    main(sys.argv[1])
