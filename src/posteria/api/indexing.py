"""Making an index of recordings, and bringing it up to date."""

import itertools
import logging
import os
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from posteria import tools
from posteria.annotations import TIMED_SUFFIXES
from posteria.annotations.texts import TEXT_SUFFIXES
from posteria.api.analysers import Analyser, analyser_of
from posteria.api.model import Model, OnError, pass_on
from posteria.api.vocabulary import Files, paths_in
from posteria.archive.catalogue import Catalogued
from posteria.archive.index import INDEX_FILE, LANG, LOCK, PARTS, ArchiveIndex
from posteria.archive.parts import Analysed, write_part
from posteria.audio.recordings import Recording, recordings_in
from posteria.base.progress import Progress
from posteria.errors import PosteriaError, some
from posteria.jobs.runner import ThreadOptions
from posteria.jobs.workers import Workers

log = logging.getLogger(__name__)

DEFAULT_JOBS = 2
_SECONDS_BETWEEN_PARTS = 5  # of work, which is all that a kill loses of short recordings
_COMPANIONS = (*TIMED_SUFFIXES, *TEXT_SUFFIXES, ".pfsx")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    import filelock

    held = {path.name for path in folder.glob("[!.]*")} - {LANG, LOCK, PARTS}
    if folder.is_file() or (held and INDEX_FILE not in held):
        raise PosteriaError(
            f"{folder} is there already, and is no index. Name the index last, as a new folder."
        )
    (folder / PARTS).mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / LOCK).acquire(blocking=False)
    except filelock.Timeout:
        raise PosteriaError(f"{folder}: another run is writing it. Wait for that.") from None
    with lock:
        yield


def _opened(folder: Path, analyser: Analyser) -> ArchiveIndex:
    source = analyser.source(folder)
    if not (folder / INDEX_FILE).is_file():
        return ArchiveIndex(folder, source, [])
    (index := ArchiveIndex.load(folder)).check_made_with(source, "name a new folder for the index")
    index.source = source
    return index


def _listed(
    index: ArchiveIndex, paths: Sequence[str], prune: bool, on_error: OnError
) -> dict[str, Catalogued]:
    """Return the entries of these files and of all earlier ones, by their absolute paths.

    An earlier one that is not where it was has moved, if another file has its content.
    """
    places = [(entry.located(index.folder), entry) for entry in index.entries]
    earlier = {path: entry for (path, state), entry in places if state != "missing"}
    entries: dict[str, Catalogued] = {}
    for path in dict.fromkeys([*earlier, *map(os.path.abspath, paths)]):
        if os.path.isfile(path) and os.access(path, os.R_OK):
            entries[path] = Catalogued.of(path, index.folder, earlier.get(path))
        else:
            pass_on(PosteriaError(f"{path}: no file can be read there. Check the path."), on_error)
    if changed := [p for p in earlier if p in entries and entries[p].digest != earlier[p].digest]:
        log.info("%s changed, and will be indexed again", some(changed))
    present = {entry.digest for entry in entries.values()}
    missing = {p: e for (p, _), e in places if p not in entries and e.digest not in present}
    if missing and prune:
        log.info("%s cannot be found, and will be dropped from the index", some(missing))
    elif missing:
        log.warning(
            "%s cannot be found, but can still be searched. --prune drops them", some(missing)
        )
    return entries if prune else missing | entries


def _store(
    analyser: Analyser, folder: Path, threads: int, due: Sequence[Catalogued]
) -> Iterator[PosteriaError]:
    """Write the parts of some recordings, and yield the errors of those that cannot be read."""
    held, written_at, done = dict[str, list[Analysed]](), time.monotonic(), 0
    with Progress("Indexing", sum(entry.size for entry in due)) as progress:
        for entry in due:
            try:
                recording = Recording(entry.absolute)
            except PosteriaError as error:
                yield error
            else:
                held[entry.digest] = list(analyser.utterances(recording, threads))
            progress.show(done := done + entry.size)
            if held and (
                entry is due[-1] or time.monotonic() > written_at + _SECONDS_BETWEEN_PARTS
            ):
                write_part(folder, held)
                held, written_at = {}, time.monotonic()


def _runner(cmd: str) -> str:
    """Return a runner's command line, in which run.py and slurm.py are ours unless on PATH."""
    if os.name == "nt":
        raise PosteriaError("job runners need Linux. Leave out --cmd.")
    name, space, options = cmd.strip().partition(" ")
    own = tools.recipe_root() / "utils" / name
    if shutil.which(name) or os.path.isfile(cmd):
        return cmd
    if not own.is_file():
        raise PosteriaError(f'--cmd: there is no "{name}". Give a runner such as slurm.py.')
    escaped = (
        str(word).replace("\\", "\\\\").replace(" ", "\\ ") for word in (sys.executable, own)
    )
    return " ".join(escaped) + space + options


def make_index(
    model: Model | str | os.PathLike[str],
    audio: Files,
    folder: str | os.PathLike[str],
    *,
    nj: int = DEFAULT_JOBS,
    cmd: str = "",
    prune: bool = False,
    on_error: OnError = None,
) -> None:
    """Store in a folder what a search needs of some recordings. What it has is not done again.

    model: a trained one, or pretrained:NAME for an index that is searched only by example.
    audio: files, or folders of them.
    nj: the threads to use or, with `cmd`, the jobs of that runner.
    prune: drop the recordings that can no longer be found.
    on_error: is given the error of a recording that cannot be read. Else the first is raised, when
        all others are done.
    """
    ThreadOptions(nj)
    analyser, target, errors = analyser_of(model), Path(folder), list[PosteriaError]()
    workers = Workers(nj, cmd and _runner(cmd), target)
    paths = recordings_in(list(map(str, paths_in(audio))), _COMPANIONS, target.resolve())
    with _locked(target):
        own = _opened(target, analyser)
        analyser.prepare(own)
        own.entries = list(_listed(own, paths, prune, on_error or errors.append).values())
        own.save()
        stored = own.stored()
        left = {
            e.digest: e
            for e in own.entries
            if e.digest not in stored and os.path.isfile(e.absolute)
        }
        due, store = list(left.values()), partial(_store, analyser, target.absolute() / PARTS)
        log.info("%d recordings are done already, and %d are to do", len(stored), len(due))
        failed: Iterable[PosteriaError] = store(nj, due)
        if cmd and due:
            due.sort(key=lambda entry: -entry.size)  # so that the jobs get even shares
            failed = itertools.chain(*workers.over_shards(lambda own: list(store(1, own)), due))
        for error in failed:
            (on_error or errors.append)(error)
        stored = own.stored()
        own.entries = [entry for entry in own.entries if entry.digest in stored]
        own.save()
        own.tidy()
    if errors:
        raise errors[0]
