#!/usr/bin/env python3
"""Make a corpus with fewer transcribed minutes, and a folder with the rest as audio alone.

Example: python3 bench/less_text.py model.work/data 15 smaller

This writes smaller/corpus and smaller/untranscribed. Unlike a recipe's --train-minutes, it also
keeps the other sentences out of the language model. Each utterance must be a file of its own.
"""

from pathlib import Path

from posteria import cli
from posteria.base.writing import write_lines
from posteria.data.datadir import DataDir
from posteria.data.partition import take_minutes
from posteria.errors import PosteriaError


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("data", type=Path, help="folder with the data dirs train, dev and test")
    parser.add_argument("minutes", type=float, help="of train that keep their text")
    parser.add_argument("output", type=Path, help="folder to make")
    args = parser.parse()

    sets = {name: DataDir.load(args.data / name) for name in ("train", "dev", "test")}
    if any("segments" in data.tables for data in sets.values()):
        raise PosteriaError(f"{args.data}: its utterances are parts of files. Name another corpus.")
    whole, sets["train"] = sets["train"], take_minutes(sets["train"], args.minutes, seed=0)
    for folder in ("corpus", "untranscribed"):
        (args.output / folder).mkdir(parents=True)
    for name, data in sets.items():
        columns = [data.tables[table] for table in ("wav.scp", "utt2spk", "text")]
        rows = ("\t".join(column[utt] for column in columns) for utt in data.utterances)
        write_lines(args.output / f"corpus/{name}.tsv", ["path\tspeaker\ttext", *rows])
    for utt in set(whole.utterances) - set(sets["train"].utterances):
        audio = Path(whole.tables["wav.scp"][utt])
        (args.output / "untranscribed" / f"{utt}{audio.suffix}").symlink_to(audio)


if __name__ == "__main__":
    cli.run(main)
