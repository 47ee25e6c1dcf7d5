"""Dividing clips of isolated words into a few examples of each, dev and test."""

import hashlib
import random

from posteria.data.datadir import WORD_LISTS, DataDir
from posteria.errors import PosteriaError, some


def draw_examples(clips: DataDir, shots: int, seed: int) -> dict[str, DataDir]:
    """Train has `shots` clips of each word in each list. A quarter of the rest are dev.

    A speaker's clips of one word stay together, and only one of them can be an example. Dev comes
    from the front of an order that no seed changes, so it is nearly the same in every draw.
    """
    lists, speakers = clips.tables.get(WORD_LISTS, {}), clips.tables["utt2spk"]
    words: dict[tuple[str, str], dict[str, list[str]]] = {}
    for utt, text in sorted(clips.require("text").items()):
        words.setdefault((lists.get(utt, ""), text), {}).setdefault(speakers[utt], []).append(utt)
    if scarce := [word for (_, word), said in words.items() if len(said) < shots]:
        raise PosteriaError(
            f"{clips.path}: fewer than {shots} speakers say {some(scarce)}. Lower --shots."
        )
    rng, train, others = random.Random(seed), [], []
    for said in words.values():
        takes = rng.sample(list(said.values()), len(said))
        train += [utts[0] for utts in takes[:shots]]
        others += takes[shots:]
    if len(others) < 4:
        raise PosteriaError(
            f"{clips.path}: too few clips are left for dev and test. Lower --shots."
        )
    others.sort(key=lambda utts: hashlib.sha256(utts[0].encode()).digest())
    dev, test = others[: len(others) // 4], others[len(others) // 4 :]
    return {
        "train": clips.subset(train),
        "dev": clips.subset(utt for utts in dev for utt in utts),
        "test": clips.subset(utt for utts in test for utt in utts),
    }
