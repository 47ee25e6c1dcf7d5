"""The utterances of a folder of recordings, each with a transcript or a timed file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from posteria.annotations import TIMED_SUFFIXES
from posteria.annotations.texts import TEXT_SUFFIXES, is_plain_text, read_transcript, text_files
from posteria.audio.listing import AUDIO_SUFFIXES, Listing
from posteria.audio.segments import Segment
from posteria.datasets.custom.annotated import TimedFiles, Turn, richest_first
from posteria.errors import PosteriaError

_COMPANIONS = (*TEXT_SUFFIXES, *TIMED_SUFFIXES, ".pfsx")  # the last holds ELAN's view of a file


@dataclass(frozen=True)
class Recording:
    origin: str
    audio: Path
    speaker: str  # empty if it is not known
    name: str
    text: str | None
    segment: Segment | None = None
    turn: Turn | None = None  # if a timed file lists it


def _cut(audio: Path, turns: Iterable[Turn]) -> Iterator[Recording]:
    for turn in turns:
        said, own = turn.said, turn.speaker or audio.stem
        name = f"{audio.stem}-" * (own != audio.stem) + f"{round(1000 * said.start):08}"
        yield Recording(turn.origin, audio, own, name, said.text, said, turn)


def of_timed_file(path: Path, tiers: Sequence[str]) -> Iterator[Recording]:
    reader = TimedFiles(sorted(path.parent.iterdir()), tiers)
    audio, turns = reader.read(path, has_transcript=False) or (None, [])
    reader.report(path)
    if not audio:
        raise PosteriaError(f"{path}: found no audio for it. Put {path.stem}.wav beside it.")
    return _cut(audio, turns)


def _timed(
    root: Path, files: Sequence[Path], tiers: Sequence[str], listing: Listing
) -> Iterator[Recording]:
    reader, heard, unheard = TimedFiles(files, tiers), set[Path](), list[Path]()
    plain = {file.with_suffix("") for file in files if is_plain_text(file)}
    done: set[Path] = set()
    for path in richest_first(files):
        if (stem := path.with_suffix("")) in done:
            listing.pass_over(path, "of times beside another such file")
        elif found := reader.read(path, stem in plain):
            audio, turns = found
            if audio and turns and audio.resolve() not in heard:
                heard.add(audio.resolve())
                done.add(stem)
                yield from _cut(audio, turns)
            else:
                unheard += [path] * (not audio)
                cause = "for audio that has another" if turns else "with no words on its tiers"
                listing.pass_over(path, f"of times {cause if audio else 'with no audio'}")
    reader.report(root)
    if unheard and not heard and not plain:
        raise PosteriaError(
            f"{unheard[0]}: found no audio for it. Put the recording beside it, under the same "
            "name with any suffix."
        )


def of_folder(root: Path, tiers: Sequence[str]) -> Iterator[Recording]:
    listing = Listing(root)
    folders = [files for _, files in listing]
    timed = list(_timed(root, [file for files in folders for file in files], tiers, listing))
    cut = {recording.audio.resolve().with_suffix("") for recording in timed}
    yield from timed
    for files in folders:
        files = [file for file in files if not cut or file.resolve().with_suffix("") not in cut]
        texts, found = text_files(files), listing.audio_among(files, _COMPANIONS)
        text_of = {audio: texts.get(audio.name) or texts.get(audio.stem) for audio in found}
        best_first = sorted(found, key=lambda path: AUDIO_SUFFIXES.index(path.suffix.lower()))
        audio_of = {text_of[audio]: audio for audio in reversed(best_first)}
        for audio, text in text_of.items():
            if text and audio_of[text] != audio:
                listing.pass_over(audio, "with the same transcript file as another form of it")
                continue
            if timed and not text:
                listing.pass_over(audio, "of audio that is not transcribed")
                continue
            *above, _ = audio.relative_to(root).parts
            name, words = (
                "-".join([*above[1:], audio.stem]),
                read_transcript(text) if text else None,
            )
            yield Recording(str(audio), audio, "".join(above[:1]), name, words)
        for file in files:
            if file not in audio_of and is_plain_text(file):
                is_second = texts[file.stem] in audio_of
                cause = "beside another transcript" if is_second else "with no audio that we read"
                listing.pass_over(file, f"of text {cause}")
    listing.report()
