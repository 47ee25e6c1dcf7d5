"""What a user's corpus says of a segment, in whatever form it lists it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from posteria.audio.segments import Segment


@dataclass(frozen=True)
class Listed:
    segment: Segment  # its recording is the path of its audio
    origin: str  # the file and the place in it, for messages
    name: str  # for its key, after the speaker's
    _: KW_ONLY
    has_text: bool = True
    is_named: bool = True  # so that the same speaker in another file is the same person
    is_timed: bool = False  # an annotation of a timed file, whose conventions are already gone
    overlaps: Sequence[tuple[float, float]] = ()  # when others speak, if that is much of it
    draft_seconds: float | None = None  # the length of the recording that a draft was made of
