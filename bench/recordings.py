#!/usr/bin/env python3
"""Score a model on the whole recordings of a data dir, as `posteria transcribe` cuts them.

Example: python3 bench/recordings.py model.work/data/test model

A recording's reference is the text of its segments in order, so speech outside them counts as
insertions.
"""

import posteria
from posteria import cli
from posteria.audio.segments import parse_segment
from posteria.data.datadir import DataDir
from posteria.scoring import wer


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("data", help="data dir with segments, whose wav.scp names files")
    parser.add_argument("model", nargs="+", help="systems or exported models")
    args = parser.parse()

    data, said = DataDir.load(args.data), dict[str, list[str]]()
    segments = {utt: parse_segment(line) for utt, line in data.require("segments").items()}
    for utt, words in sorted(data.transcripts().items(), key=lambda item: segments[item[0]].start):
        said.setdefault(data.tables["wav.scp"][segments[utt].recording], []).extend(words)
    for name in args.model:
        found = posteria.load(name).transcribe_all(list(said), times=False, num_threads=2)
        pairs = [(said[each.path], each.text.split()) for each in found]
        errors, letters = wer.total_errors(pairs), wer.character_errors(pairs)
        print(f"{name}: WER {errors.wer:.2f}%, CER {letters.wer:.2f}% on {len(pairs)} recordings")


if __name__ == "__main__":
    cli.run(main)
