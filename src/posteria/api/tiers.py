"""Dividing a transcript into the tiers of ELAN and Praat."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from posteria.annotations.choice import merged
from posteria.annotations.tiers import Tier
from posteria.annotations.transcript import Alignment, Missing, Transcript, Word
from posteria.audio.grouping import UTTERANCES, Timed
from posteria.audio.segments import Segment

_UTTERANCE_MARGIN, _SHORTEST_MARK = 0.15, 0.1

Units = Sequence[Timed]


def by_voice(transcript: Transcript) -> dict[tuple[int | None, str | None], Transcript]:
    """Divide the words by channel and speaker. Those of one voice never overlap."""
    voices: dict[tuple[int | None, str | None], list[Word]] = {}
    for word in sorted(transcript.words, key=lambda word: word.channel or 0):
        voices.setdefault((word.channel, word.speaker), []).append(word)
    for lost in transcript.missing if isinstance(transcript, Alignment) else ():
        if lost.speaker and all(speaker != lost.speaker for _, speaker in voices):
            voices[None, lost.speaker] = []
    found = voices or {(None, None): []}
    return {voice: replace(transcript, words=tuple(words)) for voice, words in found.items()}


def _segments(units: Units) -> list[Segment]:
    return [Segment(unit.start, unit.end, unit.text) for unit in units]


def written_lines(transcript: Transcript, voice: tuple[int | None, str | None]) -> list[Segment]:
    """Return the lines of one channel and speaker."""
    channel, speaker = voice
    return [x for x in transcript.lines if x.speaker == speaker and x.channel in (None, channel)]


def _confidences(words: Sequence[Word]) -> list[Segment]:
    return [
        Segment(w.start, w.end, f"{w.confidence:.2f}") for w in words if w.confidence is not None
    ]


def _utterances(runs: Units, duration: float) -> list[Segment]:
    """Let runs of words reach a little into the pauses, so that no sound is cut."""
    edges = [0, *((a.end + b.start) / 2 for a, b in itertools.pairwise(runs)), duration]
    return [
        Segment(
            max(before, run.start - _UTTERANCE_MARGIN),
            max(run.end, min(after, run.end + _UTTERANCE_MARGIN)),
            run.text,
        )
        for run, before, after in zip(runs, edges, edges[1:], strict=False)
    ]


def _marks(words: Sequence[Word], missing: Sequence[Missing], duration: float) -> list[Segment]:
    """Give each run of missing words the time between its neighbours, or a little of theirs."""
    runs: dict[int, list[str]] = {}
    for count, word in enumerate(missing):
        runs.setdefault(word.index - count, []).append(word.text)
    marks = []
    for place, texts in runs.items():
        before, after = words[max(0, place - 1) : place], words[place : place + 1]
        start, end = before[0].end if before else 0.0, after[0].start if after else duration
        if end - start < _SHORTEST_MARK:
            start -= sum(min(_SHORTEST_MARK, word.end - word.start) / 2 for word in before)
            end += sum(min(_SHORTEST_MARK, word.end - word.start) / 2 for word in after)
        marks.append(Segment(round(start, 4), round(end, 4), " ".join(texts)))
    return marks


def tiers_of(
    transcript: Transcript,
    pattern: str,
    kinds: Sequence[str],
    channel_name: str = "channel {}",
) -> list[Tier]:
    """Return those kinds of tier for each channel or speaker, named by the pattern if need be.

    The first two kinds are there even if they are empty. An alignment has no tier of confidences.
    """
    tiers, voices = dict[str, Units](), by_voice(transcript)
    for (channel, speaker), voice in voices.items():
        runs = written_lines(transcript, (channel, speaker)) or UTTERANCES.joined(voice.words)
        own: dict[str, Units] = {
            "utterance": _utterances(runs, transcript.duration),
            "words": voice.words,
            "phones": voice.phones,
            "confidence": [] if isinstance(voice, Alignment) else _confidences(voice.words),
        }
        own = {kind: own[kind] for kind in kinds if own[kind] or kind in kinds[:2]}
        lost = [w for w in getattr(voice, "missing", ()) if w.speaker == speaker]
        own |= {"missing": _marks(voice.words, lost, transcript.duration)} if lost else {}
        owner = speaker or channel_name.format(channel) * (len(voices) > 1)
        tiers |= {pattern.format(kind=k, owner=owner) if owner else k: u for k, u in own.items()}
    if isinstance(transcript, Alignment) and transcript.unexplained:
        tiers["unexplained"] = [Segment(*span, "?") for span in merged(transcript.unexplained)]
    return [Tier(name, _segments(own)) for name, own in tiers.items()]


def utterance_tiers(transcript: Transcript) -> list[Tier]:
    """Return a tier of lines for each voice, named after it."""
    voices: dict[str, list[Segment]] = {}
    for line in transcript.lines:
        voices.setdefault(line.speaker or f"channel{line.channel or 0}", []).append(line)
    return [Tier(name, _utterances(own, transcript.duration)) for name, own in voices.items()]
