"""What is said in a recording, and when. Times are seconds from its beginning."""

from dataclasses import dataclass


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
    confidence: float | None = None  # from 0 to 1. An aligned word was given, and has none
    phones: tuple[Phone, ...] = ()
    channel: int | None = None  # from 0, if one was asked for or each has a voice of its own


@dataclass(frozen=True)
class Transcript:
    path: str  # empty for samples from memory
    duration: float
    words: tuple[Word, ...]

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)

    @property
    def phones(self) -> tuple[Phone, ...]:
        return tuple(phone for word in self.words for phone in word.phones)
