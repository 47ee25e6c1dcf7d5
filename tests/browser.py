"""Looking at our pages in Chromium."""

import html
import json
import os
import re
import shutil

import pytest

from support import run, write_files


def probed(folder, probe):
    """Open a page in that folder, and return the JSON that it writes in <pre id="out">."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    write_files(folder, probe__html=probe)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync allow-file-access-from-files dump-dom "
    flags += "autoplay-policy=no-user-gesture-required mute-audio "
    flags += "virtual-time-budget=20000" + " no-sandbox" * (os.geteuid() == 0)
    options = [*(f"--{flag}" for flag in flags.split()), f"--user-data-dir={folder}/profile"]
    dom = run(browser, *options, (folder / "probe.html").as_uri()).stdout
    return json.loads(html.unescape(re.search(r'<pre id="out">(.*?)</pre>', dom, re.DOTALL)[1]))
