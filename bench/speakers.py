#!/usr/bin/env python3
"""Measure `posteria segment`, with pyannote.metrics as the scorer.

Example: python3 bench/speakers.py --timed calls --timed meetings --an4 an4/wav/an4test_clstk

No count of speakers is given. The diarisation error has a collar of 0.25 s on each side of a turn's
edges, and counts overlap. Dialogues are joined from the utterances of two to four AN4 speakers, at
one level and without a pause. A turn is right if its speaker has most of it.
"""

import random
import resource
import time
from pathlib import Path

import numpy as np
from pyannote.core import Annotation, Segment, Timeline
from pyannote.database.util import load_rttm
from pyannote.metrics.diarization import DiarizationErrorRate

import posteria
from posteria import cli
from posteria.audio.recordings import Recording, audio_files

_DIALOGUES, _TURNS, _MAIN_SHARE = 30, 24, 0.9


def annotation_of(found: posteria.Segmentation) -> Annotation:
    annotation = Annotation()
    for number, turn in enumerate(found.turns):
        annotation[Segment(turn.start, turn.end), number] = turn.speaker
    return annotation


def timed(folder: Path) -> str:
    metric = DiarizationErrorRate(collar=0.5)
    for path in audio_files(folder, [".rttm"]):
        [reference], found = load_rttm(path.with_suffix(".rttm")).values(), posteria.segment(path)
        metric(reference, annotation_of(found), uem=Timeline([Segment(0, found.duration)]))
    kinds = "missed detection", "false alarm", "confusion"
    parts = ", ".join(f"{kind} {100 * metric[kind] / metric['total']:.1f}" for kind in kinds)
    return f"diarisation error {100 * abs(metric):.1f}% ({parts})"


def dialogues(folder: Path) -> str:
    rng, right, counted = random.Random(0), [], 0
    for number in range(_DIALOGUES):
        voices = rng.sample(sorted(folder.iterdir()), 2 + number % 3)
        left = {own: rng.sample(files := sorted(own.iterdir()), len(files)) for own in voices}
        reference, clips, last = Annotation(), [np.zeros(0)], None
        while len(clips) <= _TURNS and (others := [v for v in voices if left[v] and v != last]):
            [(_, wave)] = Recording(left[last := rng.choice(others)].pop()).whole()
            start = sum(map(len, clips)) / wave.rate
            reference[Segment(start, start + wave.seconds)] = last.name
            clips.append(0.05 * wave.mono() / wave.mono().std())
        found = annotation_of(posteria.segment((np.concatenate(clips), wave.rate)))
        names = DiarizationErrorRate().optimal_mapping(reference, found)
        turns = reference.itertracks(yield_label=True)
        right += [names.get(found.argmax(turn)) == name for turn, _, name in turns]
        counted += len(found.labels()) == len(voices)
    counts = f"{counted} of {_DIALOGUES} counts"
    return f"{100 * np.mean(right):.1f}% of {len(right)} turns right, and {counts}"


def monologues(folder: Path) -> str:
    start, found = time.perf_counter(), list(map(posteria.segment, audio_files(folder, [".eaf"])))
    share = (time.perf_counter() - start) / sum(each.duration for each in found)
    charts = ([seconds for _, seconds in annotation_of(each).chart()] for each in found)
    count = sum(own[0] >= _MAIN_SHARE * sum(own) for own in charts)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return f"one main speaker in {count} of {len(found)}; {share:.3f} of real time, {memory:.2f} GB"


def main() -> None:
    parser = cli.Parser(__doc__)
    tasks = {
        "timed": (timed, "recordings with an RTTM file beside each"),
        "an4": (dialogues, "a folder for each speaker"),
        "single": (monologues, "recordings of one speaker each"),
    }
    for name, (_, meaning) in tasks.items():
        parser.add_argument(f"--{name}", action="append", type=Path, metavar="DIR", help=meaning)
    args = parser.parse()

    for name, (measure, _) in tasks.items():
        for folder in vars(args)[name] or ():
            print(f"{folder}: {measure(folder)}", flush=True)


if __name__ == "__main__":
    cli.run(main)
