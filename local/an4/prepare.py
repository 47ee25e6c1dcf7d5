"""AN4, the census database of Carnegie Mellon University: spelled names, numbers and dates.

It has no dev set, so some training speakers are held out. Its language model gives every word
the same probability.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from posteria import cli, datasets
from posteria.datasets import (
    download,
    hold_out_speakers,
    read_lexicon,
    read_lines,
    uniform_model,
    unpack,
)
from posteria.errors import PosteriaError

URLS = (
    "https://github.com/cmusphinx/an4/archive/6f7ee67e2665f945235db4f8ff0473a7b0781b98.tar.gz",
    "https://huggingface.co/datasets/espnet/an4/resolve/main/an4_sphere.tar.gz",
)
# Copies of the corpus differ in their audio format, and in the name of the language model.
AUDIO_SUFFIXES = (".wav", ".flac", ".sph")
LM_NAMES = ("an4.lm", "an4.ug.lm")
FOLDS = 5
TRANSCRIPT = re.compile(r"(?P<words>.*)\((?P<name>(?P<item>\w+)-(?P<speaker>\w+)-(?P<mic>\w+))\)")


def find_root(corpus: Path) -> Path:
    """The corpus itself, or the one folder that its archive unpacks to."""
    for lexicon in (corpus / "etc/an4.dic", *corpus.glob("*/etc/an4.dic")):
        if lexicon.is_file():
            return lexicon.parents[1]
    raise PosteriaError(
        f"{corpus}: not AN4, which has etc/an4.dic. Check --corpus, or omit it to download."
    )


def utterances(root: Path, transcripts: Path) -> Iterator[datasets.Utterance]:
    audio = {
        p.stem: p for p in sorted(root.glob("wav/*/*/*")) if p.suffix.lower() in AUDIO_SUFFIXES
    }
    for number, line in read_lines(transcripts):
        if not (match := TRANSCRIPT.fullmatch(line)):
            raise PosteriaError(
                f"{transcripts}:{number}: expected words, then a name like (an251-fash-b)."
            )
        if match["name"] not in audio:
            raise PosteriaError(
                f"{transcripts}:{number}: no WAV, FLAC or SPHERE file for {match['name']} under "
                f"{root / 'wav'}. Unpack the corpus again."
            )
        words = [word for word in match["words"].split() if word not in ("<s>", "</s>")]
        utt = match.expand(r"\g<speaker>-\g<item>-\g<mic>")
        speaker = match["speaker"]
        yield datasets.Utterance(utt, speaker, audio[match["name"]], words, sex=speaker[0])


def main() -> None:
    parser = datasets.parser(__doc__)
    parser.add_argument(
        "--dev-speakers", type=cli.positive, default=10, help="how many to hold out"
    )
    parser.add_argument(
        "--fold",
        type=int,
        choices=range(FOLDS),
        help="for cross-validation, test on this fifth of the training speakers",
    )
    parser.add_argument("--url", help="download from here instead")
    args = parser.parse()

    if not args.corpus:
        archive = download([args.url] if args.url else URLS, args.downloads / "an4.tar.gz")
        args.corpus = unpack(archive, args.downloads / "an4")
    root = find_root(Path(args.corpus))
    lists = (root / f"etc/an4_{name}.transcription" for name in ("train", "test"))
    everyone, test = (datasets.data_dir(utterances(root, path), path) for path in lists)
    if args.fold is not None:
        fold = {utt for own in [*everyone.speakers().values()][args.fold :: FOLDS] for utt in own}
        everyone, test = everyone.subset(set(everyone.utterances) - fold), everyone.subset(fold)
    train, dev = hold_out_speakers(everyone, args.dev_speakers)
    lexicon = read_lexicon(root / "etc/an4.dic")
    own_lm = next(
        (root / "etc" / name for name in LM_NAMES if (root / "etc" / name).is_file()), None
    )
    lm = own_lm or uniform_model(sorted({entry.word for entry in lexicon}))
    sets = {"train": train, "dev": dev, "test": test}
    datasets.write_dataset(args, sets, lambda: lexicon, lambda: lm, name="an4")


if __name__ == "__main__":
    cli.run(main)
