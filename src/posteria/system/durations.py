"""How long the phones of some alignments are, which shows how sound those are."""

from dataclasses import dataclass

import numpy as np

from posteria.lang.langdir import Lang
from posteria.system.alignment import Alignments

LONG_PHONE_SECONDS, BRIEF_PHONE_SECONDS = 0.4, 0.03


@dataclass(frozen=True)
class Durations:
    """Two signs of bad alignments: phones that have swallowed a pause, and phones squeezed flat."""

    percent_in_long: float  # of all frames, in speech phones longer than LONG_PHONE_SECONDS
    percent_brief: float  # of the speech phones, no longer than BRIEF_PHONE_SECONDS
    percent_shortest: float  # of them, as short as the topology allows
    shortest_seconds: float
    median_seconds: float

    @classmethod
    def of(cls, alignments: Alignments, lang: Lang) -> "Durations":
        topology, lengths, total = alignments.topology, [], 0
        for alignment in map(alignments.read, alignments.utterances):
            starts, total = topology.phone_starts(alignment), total + len(alignment)
            is_speech = ~np.isin(topology.phones_of(alignment[starts]), lang.context_independent)
            lengths.append(np.diff(starts, append=len(alignment))[is_speech])
        frames, least = np.concatenate(lengths), int(np.isinf(topology.passing_costs).sum())
        is_long = frames > LONG_PHONE_SECONDS / topology.frame_shift + 1e-6
        is_brief = frames < BRIEF_PHONE_SECONDS / topology.frame_shift + 1e-6
        return cls(
            float(100 * frames[is_long].sum() / total),
            float(100 * is_brief.sum() / max(1, len(frames))),
            float(100 * (frames <= least).sum() / max(1, len(frames))),
            least * topology.frame_shift,
            float(np.median(frames)) * topology.frame_shift if len(frames) else 0.0,
        )
