"""Holding out dev and test so that an utterance keeps its set as the corpus grows.

Each speaker and each utterance has a place between 0 and 1, which is a hash of its name. A set
takes those from its own place on. What an earlier run or model has recorded comes first.
"""

import collections
import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from posteria.audio.segments import parse_segment
from posteria.base.digests import digest_of
from posteria.base.events import decide
from posteria.data.datadir import DataDir
from posteria.data.membership import SETS, Membership, members_of
from posteria.errors import PosteriaError

log = logging.getLogger(__name__)

_SHARE, _MOST_HELD_OUT, _FEWEST_SPEAKERS = 0.1, 600, 5
_PLACES = {"test": 0.0, "train": 0.25, "dev": 0.5}
_STEP_SECONDS = 2  # an utterance whose edges are moved a little mostly stays within one
SAME_SPEAKERS = "Speakers of test are in train too, so expect more errors for new voices."
UNKNOWN_SPEAKERS = (
    "The corpus does not say who speaks, so the voices of test may be in train too. If so, expect "
    "more errors for new ones."
)
UNKNOWN_TRAINING = (
    "The model of --from has no record of its training speech. If that included dev or test, "
    "these figures are too good."
)


@dataclass(frozen=True)
class Division:
    sets: dict[str, DataDir]
    record: Membership
    note: str  # what a reader of its figures must know


def _distance(key: str, name: str) -> float:
    """Return how far a speaker's or an utterance's place lies behind a set's."""
    return (int(digest_of(key)[:12], 16) / 16**12 - _PLACES[name]) % 1


def _key(data: DataDir, utt: str) -> str:
    """Return a name that stays the same if an utterance's speaker or text is corrected."""
    line = data.tables.get("segments", {}).get(utt)
    if not line or not (part := parse_segment(line)).has_end:
        return utt
    stem = Path(data.tables["wav.scp"][part.recording]).stem
    name = utt if stem.isdecimal() else stem  # a link's number changes, and is many a file's name
    return f"{name} {(part.start + part.end) / 2 // _STEP_SECONDS}"


def _of_speakers(
    speakers: Mapping[str, Sequence[str]],
    names: Sequence[str],
    known: Mapping[str, str],
    share: float,
) -> dict[str, str]:
    """Return the set of each speaker, or nothing if no whole ones make sets of about that share."""
    had = {s: {known[utt] for utt in utts if utt in known} for s, utts in speakers.items()}
    if len(speakers) < _FEWEST_SPEAKERS or any(len(sets) > 1 for sets in had.values()):
        return {}
    chosen = {speaker: min(sets) for speaker, sets in had.items() if sets}
    total = sum(map(len, speakers.values()))
    for name in names:
        held = sum(len(speakers[s]) for s in chosen if chosen[s] == name) / total
        nearest = sorted((_distance(s, name), s) for s in speakers if s not in chosen)
        for distance, speaker in nearest:
            is_lacking, own = held < share / 3, len(speakers[speaker]) / total
            most = 3 * _SHARE if is_lacking else 2 * share
            if (is_lacking or distance < share) and held + own <= most:
                chosen[speaker], held = name, held + own
        if not held:
            return {}
    return dict.fromkeys(speakers, "train") | chosen


def _drawn(
    data: DataDir,
    unnamed: Collection[str],
    names: Sequence[str],
    known: Mapping[str, str],
    trained: Collection[str],
) -> dict[str, str]:
    """Return the set of each utterance. `known` has earlier ones. `trained` must stay in train."""
    share, text = min(_SHARE, _MOST_HELD_OUT / len(data.utterances)), data.tables["text"]
    named = {s: utts for s, utts in data.speakers().items() if s not in unnamed}
    owners = _of_speakers(named, names, known, share)
    keys = {utt: _key(data, utt) for utt in data.utterances}
    chosen = {}
    for utt, key in keys.items():
        drawn = next((name for name in names if _distance(key, name) < share), "train")
        chosen[utt] = known.get(utt) or owners.get(data.tables["utt2spk"][utt]) or drawn
    # Where a few texts are said again and again, as commands are, each keeps an example.
    counts = collections.Counter(text.values())
    in_train = {text[utt] for utt in keys if chosen[utt] == "train"}
    has_commands = 2 * len(counts) <= len(keys) and not owners
    for utt in (utt for utt in keys if has_commands and utt not in known):
        if counts[text[utt]] > 1 and text[utt] not in in_train:
            chosen[utt] = "train"
            in_train.add(text[utt])
    for name in ("train", *names):
        if name not in (sizes := collections.Counter(chosen.values())):
            if not (spare := [u for u in keys if sizes[chosen[u]] > 1 and u not in trained]):
                cause = "that the model of --from was not trained on " * bool(trained)
                raise PosteriaError(
                    f"{data.path}: too few utterances {cause}to hold out {' and '.join(names)}. "
                    "Add more."
                )
            chosen[min(spare, key=lambda u: (u in known, _distance(keys[u], name)))] = name
    for name in names:
        held = [utt for utt in keys if chosen[utt] == name]
        whole = sum(owner == name for owner in owners.values())
        speakers = f", with {whole} of {len(named)} speakers" * bool(whole)
        decide(
            "held out",
            "holding out %d of %d utterances%s as %s",
            len(held),
            len(keys),
            speakers,
            name,
            set=name,
            utterances=len(held),
        )
    return chosen


def _note(sets: Mapping[str, DataDir], unnamed: Mapping[str, Collection[str]]) -> str:
    train, test = (set(sets[name].speakers()) for name in ("train", "test"))
    if (train & test).difference(unnamed["train"], unnamed["test"]):
        return SAME_SPEAKERS
    return UNKNOWN_SPEAKERS * bool(train & {*unnamed["train"]} or test & {*unnamed["test"]})


def _untrained(data: DataDir, name: str, trained: Iterable[str]) -> DataDir:
    if not (lost := set(trained)):
        return data
    if len(lost) == len(data.utterances):
        raise PosteriaError(
            f"{data.path}: the model of --from was trained on all of it, so it cannot be {name}. "
            "Give other recordings, or leave out --from."
        )
    message = "leaving out %d of %d utterances of %s, which the model of --from was trained on"
    log.warning(message, len(lost), len(data.utterances), name)
    return data.subset(utt for utt in data.utterances if utt not in lost)


def divided(
    given: Mapping[str, DataDir],
    unnamed: Mapping[str, Collection[str]],
    folder: Path,
    start_from: Path | None,
) -> Division:
    """Complete a corpus's sets. `folder` is where they go, and where any earlier ones are."""
    model = Membership.of_model(start_from) if start_from else None
    members = {name: members_of(data) for name, data in given.items()}
    had = {
        name: {u: model.set_of(m) for u, m in own.items()} if model else {}
        for name, own in members.items()
    }
    trained = {name: {utt for utt in own if own[utt] == "train"} for name, own in had.items()}
    sets = {
        n: data if n == "train" else _untrained(data, n, trained[n]) for n, data in given.items()
    }
    if names := [name for name in ("test", "dev") if name not in given]:
        earlier, known = Membership.of_work_dir(folder), dict[str, str]()
        for utt, member in members["train"].items():
            if found := had["train"].get(utt) or (earlier and earlier.set_of(member)):
                known[utt] = found if found in names else "train"
        # Sets that the corpus used to bring leave nothing to keep to.
        if not set(names) <= set(known.values()):
            known = {
                utt: name
                for utt, name in known.items()
                if name != "train" or utt in trained["train"]
            }
        chosen = _drawn(given["train"], unnamed["train"], names, known, trained["train"])
        for name in ("train", *names):
            sets[name] = given["train"].subset(utt for utt in chosen if chosen[utt] == name)
    record = Membership(
        {n: [members.get(n, members["train"])[utt] for utt in sets[n].utterances] for n in SETS},
        not start_from or bool(model and model.is_whole),
    ).also_trained_on(model.sets.get("train", ()) if model else ())
    notes = _note(sets, unnamed), UNKNOWN_TRAINING * (not record.is_whole)
    return Division({name: sets[name] for name in SETS}, record, " ".join(filter(None, notes)))
