"""Runs a recognizer as ELAN's classes RecognizerParser, LocalRecognizer and XmlTierIO do.

As a script, which any system can run, it tries each task: elan_driver.py FOLDER AUDIO SCRATCH
"""

import json
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import psutil

RUN = {"win32": "runWin", "darwin": "runMac"}.get(sys.platform, "runLinux")


def start(folder, **values):
    head, *declared = ET.parse(folder / "recognizer.cmdi").find(".//{*}RECOGNIZER")
    assert head.get("recognizerType") == "local"
    assert any(each.get("type") == "audio" for each in declared)
    assert values.keys() <= {each.text for each in declared}
    sent = {"InvocationContext": f"{head.text} 2020-01-01 00:00:00+0000"}
    for each in declared:
        value = values.get(each.text, each.get("default", ""))
        sent[each.text] = float(value) if each.tag.endswith("numparam") else value
    lines = [f'<param name="{name}">{escape(str(value))}</param>' for name, value in sent.items()]
    text = "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', "<PARAM>", *lines, "</PARAM>"])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    process = subprocess.Popen(head.get(RUN).split(), cwd=folder, **pipes)
    with process.stdin:
        process.stdin.write(text.encode("cp1252" if RUN == "runWin" else "utf-8"))
    return process


def report(folder, **values):
    """The lines that ELAN reads, which end with the result."""
    with start(folder, **values) as process:
        lines = process.stdout.read().decode(errors="replace").splitlines()
    assert [line for line in lines if line.startswith("RESULT")] == lines[-1:], lines
    return lines


def tiers(folder, output, **values):
    """Each new tier's annotations, with times in milliseconds."""
    lines = report(folder, output=output, **values)
    assert lines[-1] == "RESULT: DONE.", lines
    shares = [float(line.split()[1]) for line in lines if line.startswith("PROGRESS:")]
    assert 0 < shares[0] < shares[-1] < 1
    assert shares == sorted(shares)
    found = {}
    for tier in ET.parse(output).getroot():
        (name,) = tier.get("columns").split()
        found[name] = [
            [
                *(int(1000 * np.float32(span.get(end))) for end in ("start", "end")),
                span[0].text or "",
            ]
            for span in tier
        ]
    return found


def write_tier(path, name, annotations):
    spans = (
        f'<span start="{a / 1000}" end="{b / 1000}"><v>{escape(text)}</v></span>'
        for a, b, text in annotations
    )
    path.write_text(f'<TIER columns="{name}">{"".join(spans)}</TIER>', "utf-8")
    return path


def left_by_cancelling(folder, **values):
    """The processes that go on for long after ELAN has ended the one that it started."""
    with start(folder, **values) as process:
        assert process.stdout.readline().startswith(b"PROGRESS:")
        first = psutil.Process(process.pid)
        family = [first, *first.children(recursive=True)]
        process.terminate()
        left = psutil.wait_procs(family, timeout=20)[1]
    assert not values["output"].exists()
    return left


def main(folder, audio, scratch):
    output = scratch / "tiers.xml"
    assert not left_by_cancelling(folder, audio=audio, output=output)
    found = tiers(folder, output, audio=audio)
    said = next(own for name, own in found.items() if name.startswith("utterance"))
    empty = write_tier(scratch / "empty.xml", "tx", [(a, b, "") for a, b, _ in said])
    found |= tiers(folder, output, audio=audio, task="fill", tier=empty)
    segments = tiers(folder, output, audio=audio, task="segment")
    assert all(segments.values())
    assert report(folder, audio=audio, output=output, task="fill")[-1] == "RESULT: FAILED."
    words = {
        name: [text for *_, text in own] for name, own in found.items() if "drafts" not in name
    }
    print(json.dumps([words, list(segments)]))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
