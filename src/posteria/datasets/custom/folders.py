"""The utterances of a folder of recordings, each with a transcript or a timed file."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from posteria.annotations import TIMED_SUFFIXES
from posteria.annotations.texts import TEXT_SUFFIXES, is_plain_text, read_transcript, text_files
from posteria.audio.listing import AUDIO_SUFFIXES, Listing
from posteria.audio.segments import Segment
from posteria.datasets.custom.annotated import TimedFiles, richest_first
from posteria.datasets.custom.listed import Listed
from posteria.errors import PosteriaError

_COMPANIONS = (*TEXT_SUFFIXES, *TIMED_SUFFIXES, ".pfsx")  # the last holds ELAN's view of a file


def of_timed_file(path: Path, tiers: Sequence[str]) -> Iterator[Listed]:
    reader = TimedFiles(sorted(path.parent.iterdir()), tiers)
    audio, listed = reader.read(path, has_transcript=False) or (None, [])
    reader.report(path)
    if not audio:
        raise PosteriaError(f"{path}: found no audio for it. Put {path.stem}.wav beside it.")
    return iter(listed)


def _timed(
    root: Path, files: Sequence[Path], tiers: Sequence[str], listing: Listing
) -> Iterator[Listed]:
    reader, taken, without_audio = TimedFiles(files, tiers), set[Path](), list[Path]()
    plain = {file.with_suffix("") for file in files if is_plain_text(file)}
    done: set[Path] = set()
    for path in richest_first(files):
        if (stem := path.with_suffix("")) in done:
            listing.pass_over(path, "of times beside another such file")
        elif found := reader.read(path, stem in plain):
            audio, listed = found
            if audio and listed and audio.resolve() not in taken:
                taken.add(audio.resolve())
                done.add(stem)
                yield from listed
            else:
                without_audio += [path] * (not audio)
                cause = "for audio with another" if listed else "with no words on its tiers"
                listing.pass_over(path, f"of times {cause if audio else 'with no audio'}")
    reader.report(root)
    if without_audio and not taken and not plain:
        raise PosteriaError(
            f"{without_audio[0]}: found no audio for it. Put the recording beside it, under the "
            "same name with any suffix."
        )


def of_folder(root: Path, tiers: Sequence[str]) -> Iterator[Listed]:
    listing = Listing(root)
    folders = [files for _, files in listing]
    timed = list(_timed(root, [file for files in folders for file in files], tiers, listing))
    cut = {Path(name).resolve().with_suffix("") for name in {x.segment.recording for x in timed}}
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
            words, name = read_transcript(text) if text else "", "-".join([*above[1:], audio.stem])
            segment = Segment(text=words, speaker="".join(above[:1]), recording=str(audio))
            yield Listed(segment, str(audio), name, has_text=bool(text))
        for file in files:
            if file not in audio_of and is_plain_text(file):
                is_second = texts[file.stem] in audio_of
                cause = "beside another transcript" if is_second else "with no audio that we read"
                listing.pass_over(file, f"of text {cause}")
    listing.report()
