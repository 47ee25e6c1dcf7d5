#!/usr/bin/env python3
"""Measure what `--words` gains for a set's unseen words, and what a list of absent words costs.

Example: python3 bench/word_lists.py model.work/data/estimator/test model

There are ten absent words for each unseen one, or as many as --absent has. Without that they are
made up, from the beginning of one of the model's or the set's words and the end of another, so many
are a letter or two from a true word.
"""

import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

from posteria import cli
from posteria.api.continuous import ContinuousModel
from posteria.api.vocabulary import Vocabulary, paths_in
from posteria.base.reading import read_lines
from posteria.base.writing import write_lines
from posteria.data.datadir import DataDir
from posteria.report.evaluation import by_being_seen
from posteria.scoring import wer


def loaded(path: str, words: Path | None = None, text: Path | None = None) -> ContinuousModel:
    return ContinuousModel(Path(path), Vocabulary(words=paths_in(words), text=paths_in(text)))


def made_up(words: set[str], count: int) -> Iterator[str]:
    rng, known, taken = random.Random(0), sorted(words), set(words)
    while len(taken) < len(words) + count:
        first, second = rng.sample(known, 2)
        word = first[: rng.randint(1, len(first))] + second[rng.randrange(len(second)) :]
        if word not in taken:
            taken.add(word)
            yield word


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("--text", type=Path, help="also measure the model with this text")
    parser.add_argument("--absent", type=Path, metavar="TEXT", help="take real words from this")
    parser.add_argument("data", help="data dir with the model's features")
    parser.add_argument("model", help="a system or an exported model")
    args = parser.parse()

    data, model = DataDir.load(args.data), loaded(args.model)
    said, seen = data.transcripts(), model._seen_words
    if seen is None:
        parser.error("the model does not list its words. Train it again")
    unseen = {word for words in said.values() for word in words} - seen
    absent = set(made_up(seen | unseen, 10 * len(unseen)))
    if args.absent:
        lines = [line for _, line in read_lines(args.absent)]
        real = sorted({word for words in model._tokens(lines) for word in words} - seen - unseen)
        absent = set(random.Random(0).sample(real, min(len(real), len(absent))))
    read = model._system.pipeline.reader(data)
    scores = {utt: model._system.scores(read(utt)) for utt in said}
    print(len(unseen), "unseen words,", len(absent), "absent ones")
    print("| Added | WER | CER | % of unseen words right |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        models = {"Nothing": model}
        for name, words in {
            "Unseen and absent words": unseen | absent,
            "Absent words": absent,
        }.items():
            write_lines(path := Path(scratch, name), sorted(words))
            models[name] = loaded(args.model, words=path)
        if args.text:
            models["Text"] = loaded(args.model, text=args.text)
        for name, own in models.items():
            pairs = [(said[u], own._decoder.decode(scores[u], own._search)[0]) for u in said]
            count, right = by_being_seen(pairs, seen)["unseen"]
            rates = (
                wer.total_errors(pairs).wer,
                wer.character_errors(pairs).wer,
                100 * right / count,
            )
            print(f"| {name} | {' | '.join(f'{rate:.1f}' for rate in rates)} |", flush=True)


if __name__ == "__main__":
    cli.run(main)
