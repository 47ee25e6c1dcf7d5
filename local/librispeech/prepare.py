"""LibriSpeech (Panayotov, Chen, Povey and Khudanpur, 2015): read audiobooks.

If the corpus has a split.txt, with lines of a speaker and train, dev or test, that decides the
sets. Otherwise all train-* subsets train, and dev-clean and test-clean are the others.
Without --corpus it downloads the five hours of Mini LibriSpeech.
"""

import os
from collections.abc import Iterator
from pathlib import Path

from posteria import cli, datasets
from posteria.datasets import download, published_md5, read_lexicon, read_lines, unpack
from posteria.errors import PosteriaError

SITE = "https://www.openslr.org/resources"
# With the MD5 checksums that OpenSLR publishes.
ARCHIVES = {
    "31/train-clean-5.tar.gz": "5df7d4e78065366204ca6845bb08f490",
    "31/dev-clean-2.tar.gz": "6d7ab67ac6a1d2c993d050e16d61080d",
    "12/test-clean.tar.gz": "32fa31d27d2e1cad72775fee3f4849a9",
}
LEXICON, LM = "11/librispeech-lexicon.txt", "11/3-gram.pruned.3e-7.arpa.gz"
AUDIO_SUFFIXES = (".flac", ".wav", ".opus")
SUBSETS = {"train": "train-", "dev": "dev-clean", "test": "test-clean"}


def read_split(path: Path) -> dict[str, str]:
    split = {}
    for number, line in read_lines(path):
        if len(fields := line.split()) != 2 or fields[1] not in SUBSETS:
            raise PosteriaError(f"{path}:{number}: expected a speaker, then train, dev or test.")
        split[fields[0]] = fields[1]
    return split


def chapter(transcripts: Path) -> Iterator[datasets.Utterance]:
    for number, line in read_lines(transcripts):
        name, *words = line.split()
        paths = (transcripts.with_name(name + suffix) for suffix in AUDIO_SUFFIXES)
        if (audio := next(filter(Path.is_file, paths), None)) is None:
            raise PosteriaError(
                f"{transcripts}:{number}: no audio for {name}. Unpack the corpus again."
            )
        yield datasets.Utterance(name, name.partition("-")[0], audio, words)


def main() -> None:
    parser = datasets.parser(__doc__)
    parser.add_argument("--site", default=SITE, help="mirror of OpenSLR's resources")
    args = parser.parse()

    def fetch(name: str) -> Path:
        url, path = f"{args.site}/{name}", args.downloads / Path(name).name
        known = ARCHIVES.get(name) if args.site == SITE else None
        return path if path.exists() else download([url], path, known or published_md5(url))

    corpus = Path(args.corpus or args.downloads / "librispeech")
    for archive in () if args.corpus else map(fetch, ARCHIVES):
        unpack(archive, corpus / archive.name.removesuffix(".tar.gz"))
    split = read_split(corpus / "split.txt") if (corpus / "split.txt").is_file() else None
    # By id, because the small subsets repeat utterances of the large ones.
    members: dict[str, dict[str, datasets.Utterance]] = {name: {} for name in SUBSETS}
    for folder, _, files in sorted(os.walk(corpus.absolute(), followlinks=True)):
        for transcripts in (Path(folder, file) for file in files if file.endswith(".trans.txt")):
            speaker, subset = transcripts.name.partition("-")[0], transcripts.parents[2].name
            for name, prefix in SUBSETS.items():
                if split.get(speaker) == name if split else subset.startswith(prefix):
                    members[name] |= {utt.id: utt for utt in chapter(transcripts)}
    for name, prefix in SUBSETS.items():
        if not members[name]:
            raise PosteriaError(
                f"{corpus}: found nothing for {name}. Expected {prefix}*/*/*/*.trans.txt "
                "or a split.txt. Check --corpus, or omit it to download from openslr.org."
            )
    sets = {name: datasets.data_dir(found.values(), corpus) for name, found in members.items()}
    datasets.write_dataset(
        args, sets, lambda: read_lexicon(fetch(LEXICON)), lambda: fetch(LM), name="librispeech"
    )


if __name__ == "__main__":
    cli.run(main)
