"""Opens the page, where there is a browser to open it in."""

import os
import subprocess
import sys


def open_browser(url: str) -> bool:
    """Returns at once. Without a display it gives False: a text browser cannot show video."""
    if sys.platform != "darwin" and not any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    ):
        return False
    # A process of its own keeps the browser's chatter out of video on standard output, and a
    # session of its own keeps Ctrl-C from closing the user's other tabs.
    subprocess.Popen(
        [sys.executable, "-I", "-m", "webbrowser", "-t", url],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    return True
