"""Your own speech. The corpus holds train, and may hold dev and test.

Each is a Kaldi data dir, a folder of audio files with a .txt or .lab beside each and a subfolder
for each speaker, or a manifest (train.tsv or train.csv) with the columns path, text and speaker.
The corpus may also hold lang/, local/dict/ or lexicon.txt, and lm.arpa or phrases.txt.
"""

import argparse
import logging
from pathlib import Path

import screening
import sources
from language import Language

from posteria import cli, datasets
from posteria.data import partition
from posteria.data.datadir import FEATURE_DESCRIPTION, DataDir
from posteria.data.transcripts import Normaliser
from posteria.errors import PosteriaError
from posteria.files import read_lines, write_lines

log = logging.getLogger("posteria")

SETS = ("train", "dev", "test")
_SHARE, _MOST_HELD_OUT, _FEWEST_SPEAKERS = 0.1, 600, 5


def read_sources(args: argparse.Namespace, corpus: Path) -> dict[str, sources.Source]:
    found, bases = {}, [args.start_dir.absolute(), corpus, corpus.resolve().parent]
    for name in SETS:
        given = getattr(args, f"{name}_set")
        if path := sources.find(corpus, given or name):
            found[name] = sources.read(path, bases, args.data / "local/links" / name)
        elif given or name == "train":
            raise PosteriaError(
                f"{corpus}: it has no folder or manifest (.tsv or .csv) named {given or name}. "
                f"Check --corpus, or name another with --{name}-set."
            )
    return found


def choose_input(sets: list[DataDir], wanted: str) -> bool:
    """Leave all sets with audio alone, or all with features alone. True for audio."""
    lacking = [data for data in sets if wanted != "features" and not screening.has_audio(data)]
    use_audio = wanted != "features" and not lacking
    for data in sets:
        if not use_audio and "feats.scp" not in data.tables:
            cause = f"{lacking[0].path} has no audio" if lacking else "--input is features"
            raise PosteriaError(f"{cause}, but {data.path} has no feats.scp. Give all sets either.")
        for name in ("feats.scp",) if use_audio else ("wav.scp", "segments"):
            data.tables.pop(name, None)
        if use_audio:
            data.unkeyed.pop(FEATURE_DESCRIPTION, None)
            data.unkeyed.pop("frame_shift", None)
    log.info("computing features from the audio" if use_audio else "taking feats.scp as it is")
    return use_audio


def hold_out(train: DataDir, name: str) -> tuple[DataDir, DataDir]:
    """(the rest, about a tenth): whole speakers if there are enough of a like size."""
    total, speakers = len(train.utterances), len(train.speakers())
    if total < 2:
        raise PosteriaError(f"{train.path}: too few utterances to hold out {name}. Add more.")
    share = min(_SHARE, _MOST_HELD_OUT / total)
    if _FEWEST_SPEAKERS <= speakers < total:
        rest, held = partition.hold_out_speakers(train, max(1, round(share * speakers)))
        if share / 3 <= len(held.utterances) / total <= 3 * _SHARE:
            log.info("holding out %d of %d speakers as %s", len(held.speakers()), speakers, name)
            return rest, held
    # In the order of their words, so that a command keeps most of its examples.
    ordered = sorted(train.utterances, key=train.tables["text"].__getitem__)
    chosen = set(partition.held_out(ordered, max(1, round(share * total))))
    log.info(
        "holding out %d of %d utterances as %s. Its speakers may be in train too, and new ones "
        "would do worse",
        *(len(chosen), total, name),
    )
    return train.subset(utt for utt in ordered if utt not in chosen), train.subset(chosen)


def write_audio_options(rate: int, path: Path) -> None:
    lines = ["# posteria audio options, format 1", "--allow-upsample=true"]
    if rate < 16000:
        log.info("most of the audio is at %d Hz, so the features are made at 8000", rate)
        lines.append("--sample-frequency=8000")
    write_lines(path, lines)


def main() -> None:
    parser = datasets.parser(__doc__)
    for name in SETS:
        parser.add_argument(f"--{name}-set", metavar="NAME", help=f"to take instead of {name}")
    parser.add_argument(
        "--start-dir", type=Path, default=Path(), help="where relative paths are tried first"
    )
    parser.add_argument(
        "--input", choices=("auto", "features"), default="auto", help="auto prefers audio"
    )
    parser.add_argument(
        "--normalise", type=cli.boolean, default=True, help="the text of folders and manifests"
    )
    args = parser.parse()
    corpus, local = Path(args.corpus).absolute(), args.data / "local"
    if not args.corpus or not corpus.is_dir():
        raise PosteriaError("name the folder that holds train with --corpus. See docs/own-data.md.")
    if corpus.resolve().is_relative_to(args.data.resolve()):
        raise PosteriaError(f"{args.data} would overwrite the corpus. Choose another --work-dir.")

    found, language = read_sources(args, corpus), Language.find(corpus, args.lexicon, args.lm)
    use_audio = choose_input([source.data for source in found.values()], args.input)
    listed = corpus / "phrases.txt"
    phrases = [line for _, line in read_lines(listed)] if listed.is_file() and not args.lm else []
    vocabulary = language.vocabulary()
    texts = [source.data.tables["text"] for source in found.values() if source.is_written]
    if texts and args.normalise:
        normalised = Normaliser.for_text(found["train"].data.tables["text"].values(), vocabulary)
        log.info("%s", normalised.choices())
        phrases = [words for words in map(normalised, phrases) if words]
        for text in texts:
            text.update({utt: normalised(line) for utt, line in text.items()})
    datasets.respell({name: source.data for name, source in found.items()}, vocabulary)

    sets, sizes, faults = {}, {}, []
    for name, source in found.items():
        sets[name], sizes[name], lines = screening.screened(source, name == "train", local)
        faults += lines
    for name in ("test", "dev"):
        if name not in sets:
            sets["train"], sets[name] = hold_out(sets["train"], name)
    sets = {name: sets[name] for name in SETS}

    dictionary = language.dict_dir([*sets["train"].tables["text"].values(), *phrases])
    args.lexicon = args.lm = ""  # `language` has taken them into account
    model = phrases or (lambda: language.model(sets))
    datasets.write_dataset(args, sets, lambda: dictionary, model, name="custom")
    language.copy_lang(args.data / datasets.GIVEN_LANG)
    if use_audio:
        write_audio_options(sizes["train"], args.data / datasets.AUDIO_OPTIONS)
    write_lines(local / "skipped.txt", (line.encode(errors="replace").decode() for line in faults))
    if faults:
        log.warning("%s says what is wrong with each of them", local.absolute() / "skipped.txt")


if __name__ == "__main__":
    cli.run(main)
