"""Finding speech that is both trained on and scored, which makes error rates look too low."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace

from posteria.audio.segments import Segment, parse_segment
from posteria.data.datadir import DataDir
from posteria.errors import some

log = logging.getLogger(__name__)

# Neighbouring utterances may share an edge. More than this share of one is the same speech.
_LEAST_SHARED = 0.5


def _places(data: DataDir, digests: Mapping[str, str]) -> dict[str, list[Segment]]:
    """Return what identifies each utterance's sound: its file with its times, and any digest."""
    entries = data.tables.get("wav.scp") or data.tables.get("feats.scp", {})
    segments = data.tables.get("segments", {}) if "wav.scp" in data.tables else {}
    places = {}
    for utt in data.utterances:
        part = parse_segment(segments[utt]) if utt in segments else Segment(recording=utt)
        if data.tables.get("utt2dur", {}).get(utt) != "0" and part.recording in entries:
            file = os.path.realpath(entries[part.recording].replace("\0", ""))
            places[utt] = [replace(part, recording=file)]
            places[utt] += [Segment(recording=digests[utt])] if digests.get(utt) else []
    return places


def _is_shared(part: Segment, other: Segment) -> bool:
    if None not in (part.channel, other.channel) and part.channel != other.channel:
        return False
    shared = min(part.end, other.end) - max(part.start, other.start)
    return shared >= _LEAST_SHARED * min(part.end - part.start, other.end - other.start)


def warn_of_shared_audio(
    sets: Mapping[str, DataDir], digests: Mapping[str, Mapping[str, str]]
) -> None:
    """Warn of each utterance of dev or test that train has too.

    It is the same part of the same file or, if `digests` has one by set and utterance, a copy.
    """
    trained: dict[str, list[tuple[str, Segment]]] = {}
    for utt, places in _places(sets["train"], digests.get("train", {})).items():
        for place in places:
            trained.setdefault(place.recording, []).append((utt, place))
    for name in sorted(sets.keys() & {"dev", "test"}):
        twins = {
            utt: twin
            for utt, places in _places(sets[name], digests.get(name, {})).items()
            for place in places
            for twin, other in trained.get(place.recording, ())
            if _is_shared(place, other)
        }
        if twins:
            log.warning(
                "%d of %d utterances of %s have the same audio as one in train, so its error rates "
                "will look too low: %s. Keep each in one set",
                *(len(twins), len(sets[name].utterances), name),
                some((f"{utt} = {twin}" for utt, twin in twins.items()), 3),
            )
