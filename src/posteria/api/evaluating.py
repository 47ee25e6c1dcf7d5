"""Scoring a model, or two, on transcribed speech in any form that training takes."""

import collections
import itertools
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from posteria.api.checking import CheckedSet, opened_set
from posteria.api.model import Model, TranscribeOptions
from posteria.api.speech import with_speakers
from posteria.audio.pauses import MIN_PAUSE, ONE_UTTERANCE_SECONDS
from posteria.audio.recordings import Clip, Recording
from posteria.base.writing import write_lines
from posteria.data.datadir import DataDir
from posteria.data.membership import Membership, members_of
from posteria.errors import PosteriaError, some
from posteria.lang.graphemes import is_tag
from posteria.report.errors import SetErrors
from posteria.report.evaluation import Evaluation, Scores

log = logging.getLogger(__name__)


def _clips(speech: CheckedSet) -> Iterator[Clip]:
    """Yield the utterances as `transcribe` would take them: not too long, and 20 s to a voice."""

    def parts(clips: Iterator[Clip]) -> Iterator[Clip]:
        for segment, wave in clips:
            is_long = wave.seconds > ONE_UTTERANCE_SECONDS
            cut = Recording(wave).mixed_speech(MIN_PAUSE) if is_long else [(segment, wave)]
            yield from ((segment, part) for _, part in cut)

    for speaker, own in itertools.groupby(speech, lambda clip: clip[0].speaker):
        yield from with_speakers(parts(own), 0, str(speaker))


def _recognised(model: Model, speech: CheckedSet, threads: int) -> dict[str, str]:
    found: dict[str, list[str]] = collections.defaultdict(list)
    options = TranscribeOptions(num_threads=threads)
    for speakers in model._speakers(_clips(speech), threads):
        said = model._recognise(speakers, options, False)
        for utt, words in zip(itertools.chain(*speakers), said, strict=True):
            found[utt.segment.recording] += [word.text for word in words]
    return {utt: " ".join(words) for utt, words in found.items()}


def _known(
    model: Model, data: DataDir, recordings: Mapping[str, str]
) -> dict[str, list[str]] | None:
    """Return the recordings that had speech in the model's train, and those in its dev."""
    if not (record := Membership.of_model(model.folder)):
        return None
    sets = {(record.set_of(member), recordings[utt]) for utt, member in members_of(data).items()}
    return {name: sorted(path for own, path in sets if own == name) for name in ("train", "dev")}


def evaluate(
    model: Model,
    speech: str | os.PathLike[str],
    other: Model | None = None,
    *,
    tier: str | Sequence[str] = (),
    page: str | os.PathLike[str] | None = None,
    num_threads: int = TranscribeOptions().num_threads,
) -> Evaluation:
    """Recognise each annotation of some corrected files, and count the errors.

    other: a second model, to compare with. The first one's spelling counts for both.
    page: an HTML file to write, with utterances to listen to.
    """
    models = [model, *filter(None, [other])]
    names = [str(each.folder) for each in models]
    names[1:] = [name + " (second)" * (name == names[0]) for name in names[1:]]
    with opened_set(Path(speech), [tier] if isinstance(tier, str) else tier, "Evaluating") as own:
        if not (
            text := {
                u: t for u, t in own.data.tables["text"].items() if u in own.data.tables["utt2spk"]
            }
        ):
            raise PosteriaError(f"{speech}: it has no text to score against. Transcribe some.")
        own.utterances = sorted(text)
        found = [_recognised(each, own, num_threads) for each in models]
        if own.faults:
            cause = next(iter(own.faults.values()))
            log.warning("%s cannot be read, and so are not scored: %s", some(own.faults), cause)
        utts = [utt for utt in own.utterances if utt not in own.faults]
        lines = (each.get(utt, "") for each in (text, *found) for utt in utts)
        tokens = ([w for w in said if not is_tag(w)] for said in model._tokens(list(lines)))
        references, *hypotheses = ({utt: next(tokens) for utt in utts} for _ in (text, *found))
        if not any(references.values()):
            raise PosteriaError(f"{speech}: no audio with words could be read. Check its files.")
        data = own.data.subset(utts)
        data.tables["text"] = {utt: " ".join(words) for utt, words in references.items()}
        paths, by_name = (
            {utt: own.path_of(utt) for utt in utts},
            dict(zip(names, hypotheses, strict=True)),
        )
        errors = [SetErrors(data, by_name, name) for name in names]
        speakers = {
            utt: who for utt, who in data.tables["utt2spk"].items() if who not in own.unnamed
        }
        scores = [
            Scores.of(its, paths, speakers, each._seen_words, _known(each, data, paths))
            for each, its in zip(models, errors, strict=True)
        ]
        evaluation = Evaluation(scores, errors[0].difference(names[1]) if other else None)
        if page:
            write_lines(Path(page), [evaluation.page(str(speech), errors[0])])
    return evaluation
