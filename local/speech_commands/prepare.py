"""Speech Commands v0.02 (Warden, 2018): clips of 35 isolated words, each at most a second long.

All clips go to the data dir `clips`, from which the phonebook recipe draws its examples.
"""

import hashlib
from pathlib import Path

from posteria import cli, datasets
from posteria.datasets import download, draw_examples, parse_lexicon, unpack
from posteria.errors import PosteriaError

URL = "https://storage.googleapis.com/download.tensorflow.org/data/speech_commands_v0.02.tar.gz"
# As TensorFlow Datasets and torchaudio list it.
SHA256 = "af14739ee7dc311471de98f5f9d2c9191b18aedfe957f4a6ff791c709868ff58"
LEXICON = """backward B AE K W ER D, bed B EH D, bird B ER D, cat K AE T, dog D AO G, down D AW N,
eight EY T, five F AY V, follow F AA L OW, forward F AO R W ER D, four F AO R, go G OW,
happy HH AE P IY, house HH AW S, learn L ER N, left L EH F T, marvin M AA R V IH N, nine N AY N,
no N OW, off AO F, on AA N, one W AH N, right R AY T, seven S EH V AH N, sheila SH IY L AH,
six S IH K S, stop S T AA P, three TH R IY, tree T R IY, two T UW, up AH P,
visual V IH ZH UW AH L, wow W AW, yes Y EH S, zero Z IH R OW"""


def main() -> None:
    parser = datasets.parser(__doc__)
    parser.add_argument(
        "--max-clips", type=cli.positive, default=100, help="most clips of each word"
    )
    parser.add_argument("--url", default=URL, help="where to download from")
    args = parser.parse()

    if not args.corpus:
        checksum = SHA256 if args.url == URL else None
        archive = download([args.url], args.downloads / "speech_commands.tar.gz", checksum)
        args.corpus = unpack(archive, args.downloads / "speech_commands")
    corpus, by_word = Path(args.corpus), dict[str, list[Path]]()
    for path in corpus.glob("*/*_nohash_*"):
        if path.suffix.lower() in (".wav", ".flac", ".opus") and not path.name.startswith("."):
            by_word.setdefault(path.parent.name, []).append(path)
    if not by_word:
        raise PosteriaError(
            f"{corpus}: not Speech Commands, which has WORD/SPEAKER_nohash_0.wav. "
            "Check --corpus, or omit it to download."
        )
    utterances = []
    for word, paths in by_word.items():
        # Sorting by name would take the same few speakers for every word.
        paths.sort(key=lambda p: hashlib.sha256(f"{p.parent.name}/{p.stem}".encode()).digest())
        for path in paths[: args.max_clips]:
            speaker, _, take = path.stem.partition("_nohash_")
            utterances.append(datasets.Utterance(f"{speaker}-{word}-{take}", speaker, path, [word]))
    clips = datasets.data_dir(utterances, corpus)
    sets = draw_examples(clips, 1, 0) | {"clips": clips}
    datasets.write_dataset(
        args, sets, lambda: parse_lexicon(LEXICON), sorted(by_word), name="speech_commands"
    )


if __name__ == "__main__":
    cli.run(main)
