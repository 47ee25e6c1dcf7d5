"""For wine.sh: compare.py WINDOWS_SCRIPTS DRIVE_D RECORDINGS MODEL...

Both systems get the same files, under names outside ASCII. On Windows, the model is on
another drive.
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import soundfile

DRIVER = Path(__file__).resolve().parents[1] / "elan_driver.py"
API = "import posteria, sys; print(ascii(posteria.load(sys.argv[1]).transcribe(sys.argv[2]).text))"
RELAY = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"
HOLD = f"import sys; held = open(sys.argv.pop(1)); {RELAY}"


class System:
    def __init__(self, folder, posteria, python):
        self.folder, self._posteria, self._python = folder, posteria, python

    def run(self, *words, status=0):
        settings = {"cwd": self.folder, "capture_output": True, "timeout": 900}
        done = subprocess.run(list(map(str, words)), input=b"", **settings)
        message = done.stderr.decode(errors="replace")
        assert done.returncode == status, (words, done.stdout, message)
        assert "Traceback" not in message, (words, message)
        return message if status else done.stdout.decode()

    def __call__(self, *words, **settings):
        return self.run(*self._posteria, *words, **settings)

    def python(self, *words, **settings):
        return self.run(*self._python, *words, **settings)


def without_figures(text):
    """The systems may round differently, and have their own paths."""
    return [
        word.replace("\\", "/").rpartition("/")[2]
        for word in re.sub(r"-?\d+\.\d+", "", text).split()
    ]


def lay_out(folder, recordings, model):
    """Copy the audio, with the model's words as its text, and cut two words out of it."""
    (talks := folder / "talks").mkdir(parents=True)
    for number, path in enumerate(sorted(recordings.iterdir())):
        soundfile.write(talks / f"día {number}.wav", *soundfile.read(path))
    heard = subprocess.check_output(
        ["posteria", "transcribe", "--plain", "--format=json", model, talks]
    )
    longest = {}
    for each in json.loads(heard):
        Path(each["path"]).with_suffix(".txt").write_text(each["text"], "utf-8")
        longest |= {
            w["text"]: (w["end"] - w["start"], w["start"], each["path"]) for w in each["words"]
        }
    words = sorted(longest, key=longest.get)[-2:]
    for word in words:
        seconds, start, path = longest[word]
        samples, rate = soundfile.read(path)
        (own := folder / "examples" / word).mkdir(parents=True)
        soundfile.write(own / "1.wav", samples[int(start * rate) :][: int(seconds * rate)], rate)
    (folder / "words.txt").write_text(f"{words[0]}{words[1]}\n", "utf-8")
    (folder / "ELAN 7/app/extensions").mkdir(parents=True)
    return words


def outputs(system, model, words, place):
    """Yield the name and output of each command. `place` gives a file's absolute path."""
    talk = "talks/día 0.wav"
    yield "info", system("info", model)
    yield "transcribe", system("transcribe", model, "talks")
    yield "--words", system("transcribe", "--words=words.txt", model, talk)
    yield "Python", system.python("-c", API, model, talk)
    yield "segment", system("segment", talk)
    system("segment", "--format=eaf", "--output-dir=segments", talk)
    filled = system("transcribe", "--tier=utterance*", model, "segments/día 0.eaf")
    yield "--tier", " ".join(re.findall("<ANNOTATION_VALUE>(.*)<", filled))
    yield "align", system("align", "--format=ctm", model, talk, "talks/día 0.txt")
    yield "check", system("check", model, "talks") or "none"
    yield "evaluate", system("evaluate", model, "talks")
    system("index", model, "talks", "talks.index")
    yield "search", system("search", "talks.index", *words)
    yield (
        "--example",
        system("search", "--threshold=0.3", "talks.index", "--example", f"examples/{words[0]}"),
    )
    yield "Linux's index", system("search", "../linux/talks.index", *words)
    system("search", "talks.index", *words, "--page=hits.html", "--output-dir=hits")
    yield "--page", str((system.folder / "hits.html").read_text("utf-8").count("audio/ogg"))
    system("enroll", "examples", "commands")
    yield "enroll", system("transcribe", "commands", "examples")
    system("export", model, "copy")
    yield "export", system("transcribe", "copy", talk)
    system("elan", "copy", "ELAN 7")
    arguments = "ELAN 7/app/extensions/posteria-copy", talk, "."
    yield "ELAN", system.python(DRIVER, *map(place, arguments))


def on_windows_alone(windows, model, scripts, drive):
    assert windows("transcribe", model, "talks\\*.wav").count("\n") > 1
    assert "WSL" in windows("train", "talks", "new", status=1)

    elsewhere = drive.parent / "drafts"
    shutil.rmtree(elsewhere, ignore_errors=True)
    drafting = "transcribe", "--format=eaf", f"--output-dir=Z:{elsewhere}", model, "talks/día 0.wav"
    windows(*drafting)
    draft = (elsewhere / "día 0.eaf").read_text("utf-8")
    assert draft.count(f'MEDIA_URL="file:///D:/{windows.folder.parent.name}/windows/talks/') == 2
    assert windows("transcribe", "--tier=utterance*", model, f"Z:{elsewhere}/día 0.eaf")
    own = f"Z:{scripts}/posteria.exe"
    held = windows.python(
        "-c", HOLD, elsewhere / "día 0.eaf", own, *drafting, "--reject=1", status=1
    )
    assert "Close it in ELAN" in held
    assert (elsewhere / "día 0.eaf").read_text("utf-8") == draft

    # Only the name of PowerShell is here, so this shows what it would be sent.
    shell = shutil.copy(drive.parent / "python/python.exe", drive.parent / "python/powershell.exe")
    sent = windows.run(
        "wine", shell, "-c", RELAY, own, "segment", "--format=eaf", "talks/día 0.wav"
    )
    assert sent.startswith('\ufeff<?xml version="1.0"?>\n')


def main(scripts, drive, recordings, *models):
    for model in models:
        shutil.rmtree(folder := drive / "Zoë", ignore_errors=True)
        words = lay_out(folder / "linux", recordings, model)
        shutil.copytree(folder / "linux", folder / "windows")
        (folder / "Ŋ temp").mkdir()  # wine.sh has made it that of temporary files
        linux = System(folder / "linux", ["posteria"], [sys.executable])
        programs = (["wine", scripts / name] for name in ("posteria.exe", "python.exe"))
        windows = System(folder / "windows", *programs)
        ours = outputs(linux, model, words, lambda name: folder / "linux" / name)
        theirs = outputs(windows, f"Z:{model}", words, lambda name: f"D:/Zoë/windows/{name}")
        for (name, wanted), (_, found) in zip(ours, theirs, strict=True):
            assert wanted.strip() not in ("", "0") and not wanted.endswith("\tdraft\n"), name
            assert without_figures(found) == without_figures(wanted), (name, wanted, found)
            print(f"{model.name}: {name} is the same", flush=True)
        on_windows_alone(windows, f"Z:{model}", scripts, drive)
        print(f"{model.name}: drives, patterns, open files and PowerShell pass", flush=True)


if __name__ == "__main__":
    main(*(Path(argument).absolute() for argument in sys.argv[1:]))
