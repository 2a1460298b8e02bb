import os
import sys

import pytest

from mdstream.receiver.viewer.browser import open_browser


def test_the_users_browser_gets_the_url_and_not_our_output(tmp_path, monkeypatch, capfd):
    os.mkfifo(opened := tmp_path / "opened")
    browser = tmp_path / "browser"
    browser.write_text(f'#!/bin/sh\necho chatter\necho "$1" > "{opened}"\n')
    browser.chmod(0o700)
    monkeypatch.setenv("BROWSER", str(browser))
    open_browser("http://127.0.0.1:1/#token")
    assert opened.read_text() == "http://127.0.0.1:1/#token\n"
    assert capfd.readouterr().out == ""


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS always has a browser")
def test_nothing_is_started_without_a_display(monkeypatch):
    started = []
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("subprocess.Popen", lambda *given, **_: started.append(given))
    open_browser("http://127.0.0.1:1/")
    assert started == []
