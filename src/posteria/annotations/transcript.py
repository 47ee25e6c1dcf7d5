"""What is said in a recording, and when. Times are seconds from its beginning."""

from dataclasses import dataclass, field

from posteria.audio.segments import Segment


@dataclass(frozen=True)
class Phone:
    text: str
    start: float
    end: float


@dataclass(frozen=True)
class Word:
    text: str
    start: float
    end: float
    confidence: float | None = None  # from 0 to 1
    phones: tuple[Phone, ...] = ()
    channel: int | None = None  # from 0, if one was asked for or each has a voice of its own
    speaker: str | None = None  # if its text names one, or several were found


@dataclass(frozen=True)
class Alternative:
    """One of the best sentences for an utterance, which is a recording or a part between pauses."""

    text: str
    start: float
    end: float
    rank: int  # from 1
    cost: float  # how much more it costs than the best, in nats
    channel: int | None = None


@dataclass(frozen=True)
class Transcript:
    path: str  # empty for samples from memory
    duration: float
    words: tuple[Word, ...]
    alternatives: tuple[Alternative, ...] = field(default=(), kw_only=True)  # if asked for
    # Utterances, each from its first word to its last. Those of an alignment are as written.
    lines: tuple[Segment, ...] = field(default=(), kw_only=True)

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)

    @property
    def phones(self) -> tuple[Phone, ...]:
        return tuple(phone for word in self.words for phone in word.phones)


@dataclass(frozen=True)
class Missing:
    text: str
    index: int  # among the words of the whole text, or of its speaker's, from 0
    speaker: str | None = None


@dataclass(frozen=True)
class Alignment(Transcript):
    """The words of a given text that were found, as they were written."""

    missing: tuple[Missing, ...] = ()
    unexplained: tuple[Segment, ...] = ()  # speech that has no text
