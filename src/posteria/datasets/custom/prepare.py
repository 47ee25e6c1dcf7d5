"""Preparing a user's corpus: reading its sets, tidying their text, and holding out dev and test."""

import argparse
import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from posteria.base import versions
from posteria.base.events import decide
from posteria.base.reading import read_lines
from posteria.base.writing import write_lines
from posteria.data.datadir import FEATURE_DESCRIPTION, DataDir
from posteria.data.membership import SETS
from posteria.data.spelling import Spelling
from posteria.data.transcripts import Normaliser
from posteria.datasets import writing
from posteria.datasets.custom import holding_out, layout, screening, sources, written
from posteria.datasets.custom.language import Language
from posteria.errors import PosteriaError
from posteria.jobs.workers import Workers

log = logging.getLogger(__name__)

SOUNDS = "sounds.txt"


def read_sources(args: argparse.Namespace, corpus: Path) -> dict[str, sources.CorpusSet]:
    bases, links = (
        [args.start_dir.absolute(), corpus, corpus.resolve().parent],
        args.data / "local/links",
    )
    table = None if args.train_set else layout.table_of_all(corpus)
    found = sources.read_all(table, links) if table else {}
    for name in SETS:
        if not (given := getattr(args, f"{name}_set")) and name in found:
            continue
        if path := layout.find(corpus, given) if given else layout.find_set(corpus, name):
            found[name] = sources.read(path, bases, links / name, args.tier)
        elif not given and name == "train" and layout.is_one_set(corpus):
            found[name] = sources.read(corpus, bases, links / name, args.tier)
        elif given or name == "train":
            raise PosteriaError(
                f"{corpus}: it has no folder or manifest (.tsv or .csv) named {given or name}, and "
                f"no .xlsx or .jsonl either. Check --corpus, or name another with --{name}-set."
            )
    return {name: found[name] for name in SETS if name in found}


def spelling_rules(args: argparse.Namespace, train: DataDir, language: Language) -> Spelling:
    """Return what the training text and the lexicon suggest, unless the options say otherwise."""
    rules = Spelling.of_text(train.tables["text"].values(), language.vocabulary())
    if args.spelling_marks is not None:
        marks = "" if args.spelling_marks == "none" else "".join(args.spelling_marks.split())
        if letters := [mark for mark in marks if mark.isalnum() and mark.isascii()]:
            raise PosteriaError(
                f'--spelling-marks: "{letters[0]}" is no mark. List marks, or none.'
            )
        # A word processor curls an apostrophe as it is typed.
        rules = replace(rules, marks="".join(sorted(set(marks.replace("\u2019", "'")))))
    rules = replace(rules, keeps_case=args.keep_case)
    if args.sounds and language.dictionary:
        raise PosteriaError("--sounds and the lexicon would both say how words sound. Give one.")
    return rules.with_sounds(Path(args.sounds)) if args.sounds else rules


def normalise(
    found: Mapping[str, sources.CorpusSet], normalised: Normaliser
) -> dict[str, dict[str, tuple[str, str]]]:
    """Turn written transcripts into tokens, and return both forms of each, set by set."""
    both = {name: dict[str, tuple[str, str]]() for name in found}
    decide("spelling", "%s", normalised.choices(), marks=normalised.rules.marks)
    for name, text in ((n, s.data.tables["text"]) for n, s in found.items() if s.is_written):
        both[name] = {utt: (line, normalised(line)) for utt, line in text.items()}
        text.update({utt: both[name][utt][1] for utt in text})
    if losses := normalised.losses():
        decide(
            "dropped marks",
            "dropped these marks: %s. Name any that are spelling with --spelling-marks",
            losses,
            counts=normalised.dropped,
        )
    else:
        log.info("dropped no marks")
    return both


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


def write_audio_options(rate: int, path: Path) -> None:
    lines = [versions.heading("audio options"), "--allow-upsample=true"]
    if rate < 16000:
        log.info("most of the audio is at %d Hz, so the features are made at 8000", rate)
        lines.append("--sample-frequency=8000")
    write_lines(path, lines)


def prepare_corpus(args: argparse.Namespace) -> None:
    """Write the dataset that the options of bin/prepare-corpus describe."""
    corpus, local = Path(args.corpus).absolute(), args.data / "local"
    if not args.corpus or not corpus.is_dir():
        raise PosteriaError("name the folder that holds train with --corpus. See docs/own-data.md.")
    if corpus.resolve().is_relative_to(args.data.resolve()):
        raise PosteriaError(f"{args.data} would overwrite the corpus. Choose another --work-dir.")

    found, language = read_sources(args, corpus), Language.find(corpus, args.lexicon, args.lm)
    use_audio = choose_input([source.data for source in found.values()], args.input)
    listed = corpus / "phrases.txt"
    phrases = [line for _, line in read_lines(listed)] if listed.is_file() and not args.lm else []
    if args.channel >= 0:
        if not use_audio:
            raise PosteriaError("--channel needs audio, but the corpus has only features. Omit it.")
        for source in found.values():
            sources.take_channel(source, args.channel)
    if not args.sounds and not language.dictionary and (corpus / SOUNDS).is_file():
        decide(
            "sounds", "taking the sounds of letters from %s", corpus / SOUNDS, path=corpus / SOUNDS
        )
        args.sounds = corpus / SOUNDS
    texts = {}
    if is_written := args.normalise and any(source.is_written for source in found.values()):
        for source in found.values():
            source.drop_conventions()
        language = replace(language, spelling=spelling_rules(args, found["train"].data, language))
        texts = normalise(found, normalised := language.normaliser())
        phrases = [words for words in map(normalised, phrases) if words]
    elif args.spelling_marks is not None or args.keep_case or args.sounds:
        language = replace(language, spelling=spelling_rules(args, found["train"].data, language))
    writing.respell({name: source.data for name, source in found.items()}, language.vocabulary())

    faults = []
    if args.cut_long and use_audio:
        from posteria.datasets.custom.untimed import cut_untimed  # slow to import

        faults = cut_untimed(found, language, Workers(screening.THREADS))
    screened = {name: screening.screened(s, name == "train", local) for name, s in found.items()}
    sets = {name: result.data for name, result in screened.items()}
    faults += [line for result in screened.values() for line in result.faults]
    digests = {name: screened.get(name, screened["train"]).digests for name in SETS}
    unnamed = {name: found.get(name, found["train"]).unnamed for name in SETS}
    division = holding_out.divided(sets, unnamed, args.data, args.start_from)
    sets = division.sets

    if phrases and args.text:
        raise PosteriaError(
            f"{listed} is used as it is, so --text cannot add to it. Give one only."
        )
    language = language.with_text(args.text, sets, is_written)
    sentences = [*sets["train"].tables["text"].values(), *phrases]
    dictionary = language.dict_dir(sentences, args.letter_units)
    args.lexicon = args.lm = ""  # `language` has taken them into account
    model = phrases or (lambda: language.model(sets))
    kept = dict(sets)
    if overlaps := {utt: t.overlaps for utt, t in found["train"].timed.items() if t.overlaps}:
        from posteria.datasets.custom.overlapping import without_overlap  # slow to import

        kept["train"], lost = without_overlap(
            sets["train"], overlaps, language, Workers(screening.THREADS)
        )
        faults += [f"{found['train'].origins[utt]}: {cause}" for utt, cause in lost]
    writing.write_dataset(
        args,
        kept,
        lambda: dictionary,
        model,
        name="custom",
        note=division.note,
        digests=digests,
        unnamed=unnamed,
    )
    division.record.save(local)
    for name, data in kept.items():
        own = texts.get(name if name in found else "train", {})
        write_lines(args.data / writing.WRITTEN.format(name), written.written_lines(own, data))
    language.copy_lang(args.data / writing.GIVEN_LANG)
    if not (language.dictionary or language.lm or phrases):
        write_lines(args.data / writing.OPEN_TEXT, map(" ".join, language.open_text(sets["train"])))
    if use_audio:
        write_audio_options(screened["train"].size, args.data / writing.AUDIO_OPTIONS)
    write_lines(local / "skipped.txt", (line.encode(errors="replace").decode() for line in faults))
    if faults:
        log.warning("%s says what is wrong with each of them", local.absolute() / "skipped.txt")
