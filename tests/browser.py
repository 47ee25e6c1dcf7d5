"""Looking at our pages in Chromium."""

import json
import os
import re
import shutil
import signal
import subprocess
import urllib.parse

import pytest

from support import write_files

# The browser runs in real time, since its virtual time waits for neither sound nor blobs.
REPORTING = """<script>
const report = text => console.log(`FOUND ${encodeURIComponent(text)} END`);
new MutationObserver(() => report(out.textContent)).observe(out, {childList: true});
setTimeout(() => report('"the probe wrote nothing"'), 120000);
</script>"""


def probed(folder, probe):
    """Open a page in that folder, and return the JSON that it writes in its <pre id="out">."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    write_files(folder, probe__html=f'<meta charset="utf-8"><pre id="out"></pre>{REPORTING}{probe}')
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync allow-file-access-from-files "
    flags += "autoplay-policy=no-user-gesture-required mute-audio enable-logging=stderr"
    flags += " no-sandbox" * (os.geteuid() == 0)
    options = [*(f"--{flag}" for flag in flags.split()), f"--user-data-dir={folder}/profile"]
    command = browser, *options, (folder / "probe.html").as_uri()
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        try:
            found = (re.search(rb"FOUND (\S+) END", line) for line in process.stderr)
            return json.loads(urllib.parse.unquote(next(filter(None, found))[1]))
        finally:
            os.killpg(process.pid, signal.SIGKILL)
