"""DARPA Resource Management, RM1 (LDC93S3A): 991 words, with its word-pair grammar.

Training is ind_trn and dev_aug without the sa and sb sentences, less the speakers held out as
dev. The test set pools February 1989 to September 1992, since the 1987 tests overlap training.
This script follows the corpus's documentation, and has not been run on the discs.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from posteria import cli, datasets
from posteria.datasets import Ngram, Pronunciation, hold_out_speakers, read_lines
from posteria.errors import PosteriaError

SOURCE = "the Linguistic Data Consortium licenses it as LDC93S3A, at catalog.ldc.upenn.edu"
TESTS = ("4_feb89", "5_oct89", "6_feb91", "7_sep92")
NEVER = -99.0
# The lexicon's phones are reduced to those of Kaldi's recipe.
MERGED = {"zh": "sh", "eng": "ng", "hv": "hh", "em": "m", "axr": "er"}
UNRELEASED = {"tcl": "td", "dcl": "dd", "kcl": "kd", "pcl": "pd", "bcl": "b", "gcl": "g"}


def spelled(word: str) -> str:
    return word.upper().replace("+", "'")


def read_prompts(path: Path) -> dict[str, list[str]]:
    prompts = {}
    for number, line in read_lines(path):
        if not line.startswith(";"):
            if not (match := re.fullmatch(r"(.*)\((\w+)\)", line)):
                raise PosteriaError(f"{path}:{number}: expected words, then an id like (SR123).")
            prompts[match[2].lower()] = spelled(match[1]).split()
    return prompts


def read_pronunciations(path: Path) -> list[Pronunciation]:
    lexicon = []
    for _, line in read_lines(path):
        word, *symbols = line.split()
        if not word[0].islower():
            continue
        plain = [MERGED.get(p, p) for p in " ".join(symbols).replace("+1", "").split() if p != "q"]
        phones: list[str] = []
        for phone, following in zip(plain, [*plain[1:], ""], strict=False):
            if phone == "s" and phones[-1:] == ["t"]:
                phones[-1] = "ts"
            elif phone != following + "cl":
                phones.append(UNRELEASED.get(phone, phone))
        if phones:
            lexicon.append(Pronunciation(spelled(word), tuple(phones)))
    return list(dict.fromkeys(lexicon))


def read_word_pairs(path: Path) -> list[Ngram]:
    """As a bigram model that shares equally among a word's successors, and never backs off."""
    text = re.sub(
        r"/\*.*?\*/", "", "\n".join(line for _, line in read_lines(path)), flags=re.DOTALL
    )
    successors = {}
    for block in text.split(">")[1:]:
        word, *others = spelled(block).split() or [""]
        successors["<s>" if word == "SENTENCE-END" else word] = sorted(
            {"</s>" if other == "SENTENCE-END" else other for other in others}
        )
    if "<s>" not in successors:
        raise PosteriaError(f"{path}: it has no >SENTENCE-END block, so it is not RM's grammar.")
    words = sorted({*successors, *(word for others in successors.values() for word in others)})
    return [Ngram((word,), NEVER, NEVER) for word in words] + [
        Ngram((word, other), -math.log10(len(others)))
        for word, others in successors.items()
        for other in others
    ]


def listed_audio(files: datasets.CorpusFiles, test: str) -> Iterator[Path]:
    # An entry's last three names identify it, wherever a copy of the discs puts them.
    audio = {"/".join(path.parts[-3:]).lower(): path for path in files.all(r"[^/]+\.sph")}
    for _, line in read_lines(files.one(f"{test}/{test[0]}_indtst.ndx")):
        if ";" not in line:
            if (name := "/".join(line.lower().split("/")[-3:])) not in audio:
                raise files.missing(line)
            yield audio[name]


def main() -> None:
    parser = datasets.parser(__doc__)
    parser.add_argument(
        "--dev-speakers", type=cli.positive, default=10, help="how many to hold out"
    )
    args = parser.parse()
    files = datasets.CorpusFiles(args.corpus, "Resource Management", SOURCE)
    prompts = read_prompts(prompt_file := files.one("al_sents.snr"))

    def utterance(audio: Path, part: str) -> datasets.Utterance:
        session, sentence = audio.parent.name.lower(), audio.stem.lower()
        if sentence not in prompts:
            raise PosteriaError(
                f"{prompt_file}: no prompt for {audio}. Check the copy of the corpus."
            )
        name = f"{session.replace('_', '')}_{sentence}_{part}"
        return datasets.Utterance(name, session.partition("_")[0], audio, prompts[sentence])

    if not (recordings := files.all(r"(ind_trn|dev_aug)/[^/]+/(?!s[ab])[^/]+\.sph")):
        raise files.missing("ind_trn/SPEAKER/SENTENCE.sph")
    everyone = datasets.data_dir((utterance(path, "trn") for path in recordings), Path(args.corpus))
    train, dev = hold_out_speakers(everyone, args.dev_speakers)
    tested = (utterance(path, test[2:]) for test in TESTS for path in listed_audio(files, test))
    datasets.write_dataset(
        args,
        {"train": train, "dev": dev, "test": datasets.data_dir(tested, Path(args.corpus))},
        lambda: read_pronunciations(files.one("pcdsril.txt")),
        lambda: read_word_pairs(files.one("wp_gram.txt")),
        name="rm",
    )


if __name__ == "__main__":
    cli.run(main)
