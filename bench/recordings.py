#!/usr/bin/env python3
"""Score a model on the whole recordings of a data dir, as `posteria transcribe` cuts them.

Example: python3 bench/recordings.py model.work/data/test model

A recording's reference is the text of its segments in order, so speech outside them counts as
insertions. A model that punctuates is also scored on the text as written. A sentence's end is
right if the word before it is aligned with one that ends a sentence.
"""

import collections
import time
from collections.abc import Sequence
from pathlib import Path

import kaldialign

import posteria
from posteria import cli
from posteria.audio.segments import parse_segment
from posteria.data.datadir import DataDir
from posteria.data.spelling import Spelling
from posteria.data.transcripts import Normaliser
from posteria.datasets.custom.written import read_written
from posteria.lang.langdir import PUNCTUATION_FILE, Lang
from posteria.lang.punctuation import SENTENCE_END
from posteria.scoring import wer
from posteria.system.links import Links


def end_counts(
    tokens: Sequence[Sequence[str]], forms: Sequence[Sequence[str]]
) -> list[tuple[bool, ...]]:
    """Return for each aligned pair of tokens whether each of the two ends a sentence."""
    ends = [(bool(SENTENCE_END.search(form)) for form in own) for own in forms]
    pairs = kaldialign.align(*tokens, " ")
    return [tuple(w != " " and next(own) for w, own in zip(p, ends, strict=True)) for p in pairs]


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("data", type=Path, help="data dir with segments, whose wav.scp names files")
    parser.add_argument("model", nargs="+", type=Path, help="systems or exported models")
    args = parser.parse()

    data, utts = DataDir.load(args.data), dict[str, list[str]]()
    segments = {utt: parse_segment(line) for utt, line in data.require("segments").items()}
    for utt in sorted(segments, key=lambda utt: segments[utt].start):
        utts.setdefault(data.tables["wav.scp"][segments[utt].recording], []).append(utt)
    text = data.transcripts()
    for name in args.model:
        start = time.perf_counter()
        found = list(posteria.load(name).transcribe_all(list(utts), num_threads=2))
        speed = sum(x.duration for x in found) / (time.perf_counter() - start)
        lang = Lang(Links.load(name).lang or name)
        is_written = (lang.path / PUNCTUATION_FILE).is_file()
        tokens_of = Normaliser(lang.spelling or Spelling()) if is_written else str
        pairs = [
            ([w for utt in utts[x.path] for w in text[utt]], [tokens_of(w.text) for w in x.words])
            for x in found
        ]
        errors, letters = wer.total_errors(pairs), wer.character_errors(pairs)
        print(f"{name}: WER {errors.wer:.2f}%, CER {letters.wer:.2f}% on {len(pairs)} recordings")
        print(f"  {speed:.1f} times real time in two threads, with loading")
        lines, voices = (
            sum(len(x.lines) for x in found),
            [len({w.speaker for w in x.words}) for x in found],
        )
        print(f"  {lines} utterances for the corpus's {len(segments)}. Speakers: {voices}")
        if is_written:
            written = read_written(args.data.parent / f"local/written_{args.data.name}.txt")
            forms = [
                ([w for utt in utts[x.path] for w in written[utt]], [w.text for w in x.words])
                for x in found
            ]
            bare = [(said, tokens) for (said, _), (_, tokens) in zip(forms, pairs, strict=True)]
            ends = collections.Counter(
                x for both in zip(pairs, forms, strict=True) for x in end_counts(*both)
            )
            wrong = ends[True, False] + ends[False, True]
            score = 200 * ends[True, True] / max(1, 2 * ends[True, True] + wrong)
            print(
                f"  as written: WER {wer.total_errors(forms).wer:.2f}%, or "
                f"{wer.total_errors(bare).wer:.2f}% with --plain. Sentence ends: F {score:.1f}"
            )


if __name__ == "__main__":
    cli.run(main)
