"""Dividing a data dir, into a smaller set or into held-out speakers, and joining several."""

import functools
import itertools
import random
from collections.abc import Sequence

from posteria import tables
from posteria.audio.segments import Segment, parse_segment
from posteria.audio.waves import Wave, wave_codec
from posteria.base.reading import finite_number
from posteria.data.datadir import FEATURE_DESCRIPTION, DataDir
from posteria.errors import PosteriaError, some


class UtteranceWaves:
    """Reads a data dir's audio by utterance, and holds the last recording."""

    def __init__(self, data: DataDir) -> None:
        self._data, self._segments = data, data.tables.get("segments")
        codec = wave_codec(is_utterance=not self._segments)
        script = tables.Script(data.path / "wav.scp", data.tables.get("wav.scp", {}), codec)
        self._whole = functools.lru_cache(1)(script.__getitem__)

    def __call__(self, utt: str) -> Wave:
        data = self._data
        if (recording := data.key_for("wav.scp", utt)) not in data.tables.get("wav.scp", {}):
            raise PosteriaError(f'{data.path}: no audio for "{utt}". Add it to wav.scp.')
        wave = self._whole(str(recording))
        return wave.cut(parse_segment(self._segments[utt])) if self._segments else wave


def utterance_wave(data: DataDir, utt: str) -> Wave:
    """Read one utterance's audio."""
    return UtteranceWaves(data)(utt)


def duration(data: DataDir, utt: str) -> float:
    """Return an utterance's seconds, from utt2dur, from segments, or else from its audio."""
    if seconds := finite_number(data.tables.get("utt2dur", {}).get(utt, "")):
        return seconds
    if "segments" in data.tables:
        segment = parse_segment(data.require("segments")[utt])
        if segment.has_end:
            return segment.end - segment.start
    if data.key_for("wav.scp", utt) not in data.tables.get("wav.scp", {}):
        raise PosteriaError(f'{data.path}: no duration for "{utt}". Add it to utt2dur or wav.scp.')
    return utterance_wave(data, utt).seconds


def _across_speakers(data: DataDir, seed: int) -> list[str]:
    """Shuffle the utterances so that every speaker has one before any has a second."""
    rng = random.Random(seed)
    groups = [rng.sample(utts, len(utts)) for utts in data.speakers().values()]
    rng.shuffle(groups)
    return [utt for turn in itertools.zip_longest(*groups) for utt in turn if utt is not None]


def _by_length(data: DataDir) -> list[str]:
    if "utt2dur" in data.tables or "feats.scp" not in data.tables:
        return sorted(data.utterances, key=functools.partial(duration, data))
    features = tables.Script(data.path / "feats.scp", data.require("feats.scp"), tables.MATRIX)
    return sorted(data.utterances, key=lambda utt: len(features[utt]))


def take_utterances(data: DataDir, count: int, seed: int, way: str = "") -> DataDir:
    """Choose that many at random, or in the way of a switch of Kaldi's subset_data_dir.sh."""
    utts, groups, rng = data.utterances, list(data.speakers().values()), random.Random(seed)
    if way == "per-spk":
        return data.subset(utt for own in groups for utt in rng.sample(own, min(count, len(own))))
    if count > len(utts):
        raise PosteriaError(f"{data.path}: it has only {len(utts)} utterances, not {count}.")
    match way:
        case "speakers":
            rng.shuffle(groups)
            whole = sum(total < count for total in itertools.accumulate(map(len, groups))) + 1
            return data.subset(itertools.chain(*groups[:whole]))
        case "first" | "last":
            return data.subset(utts[:count] if way == "first" else utts[-count:])
        case "shortest":
            return data.subset(_by_length(data)[:count])
    return data.subset(_across_speakers(data, seed)[:count])


def take_per_text(data: DataDir, count: int, seed: int) -> DataDir:
    """Choose at most that many utterances with the same transcript."""
    text, said = data.require("text"), dict[str, list[str]]()
    for utt in _across_speakers(data, seed):
        said.setdefault(text[utt], []).append(utt)
    return data.subset(utt for utts in said.values() for utt in utts[:count])


def take_minutes(data: DataDir, minutes: float, seed: int) -> DataDir:
    """Choose the fewest utterances that reach `minutes`, or all.

    For one seed, subsets are nested.
    """
    if not minutes > 0:
        raise PosteriaError(f"cannot take {minutes:g} minutes of speech. Give a number above 0.")
    taken, seconds = [], 0.0
    for utt in _across_speakers(data, seed):
        if seconds >= 60 * minutes:
            break
        taken.append(utt)
        seconds += duration(data, utt)
    return data.subset(taken)


def take_speakers(data: DataDir, speakers: Sequence[str]) -> DataDir:
    groups = data.speakers()
    return data.subset(utt for speaker in speakers for utt in groups.get(speaker, []))


def held_out(speakers: Sequence[str], count: int) -> list[str]:
    """Choose evenly spaced names, so that runs with different seeds are scored on the same set."""
    return [speakers[(2 * i + 1) * len(speakers) // (2 * count)] for i in range(count)]


def hold_out_speakers(data: DataDir, count: int) -> tuple[DataDir, DataDir]:
    """Divide a data dir into the rest and `count` held-out speakers, in that order."""
    speakers = list(data.speakers())
    if not 0 < count < len(speakers):
        raise PosteriaError(f"{data.path}: cannot hold out {count} of {len(speakers)} speakers.")
    held = held_out(speakers, count)
    return take_speakers(data, [s for s in speakers if s not in held]), take_speakers(data, held)


def with_prefix(data: DataDir, prefix: str) -> DataDir:
    """Return it with that before the id of every utterance, speaker and recording."""
    renamed = {
        name: {
            prefix + key: prefix * (name in ("utt2spk", "segments")) + rest
            for key, rest in table.items()
        }
        for name, table in data.tables.items()
    }
    return DataDir(data.path, renamed, data.unkeyed)


def joined(parts: Sequence[DataDir]) -> DataDir:
    """Return all their utterances, with the files that every one has."""
    first, owned = parts[0], [dict(part.tables) for part in parts]
    for own in owned if any("segments" in own for own in owned) else ():
        own.setdefault("segments", {utt: str(Segment(recording=utt)) for utt in own["utt2spk"]})
    merged: dict[str, dict[str, str]] = {n: {} for n in owned[0] if all(n in own for own in owned)}
    for part, own in zip(parts, owned, strict=True):
        if part.unkeyed.get(FEATURE_DESCRIPTION) != first.unkeyed.get(FEATURE_DESCRIPTION):
            raise PosteriaError(
                f"{part.path} has other features than {first.path}. Make them alike."
            )
        for name, table in merged.items():
            if clashes := [k for k, value in own[name].items() if table.get(k, value) != value]:
                raise PosteriaError(
                    f"{part.path / name}: an earlier data dir has other lines for {some(clashes)}. "
                    "Rename them in one, or give combine-data --numbered."
                )
            table.update(own[name])
    alike = {n: x for n, x in first.unkeyed.items() if all(p.unkeyed.get(n) == x for p in parts)}
    return DataDir(first.path, merged, alike)
