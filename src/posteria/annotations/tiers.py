"""What all timed files come down to."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from posteria.annotations import drafts
from posteria.annotations.conventions import Conventions
from posteria.audio.decoders import praat_delay
from posteria.audio.segments import Segment
from posteria.data.wordlist import folded

_SAMPLE_LETTERS = 50


@dataclass(frozen=True)
class Tier:
    name: str
    annotations: Sequence[Segment]  # in order of time, the empty ones too
    participant: str = ""
    parent: str = ""
    type_name: str = ""  # ELAN's linguistic type
    # 1 if it takes whole utterances apart, as words do, and more for each tier further down.
    level: int = 0

    @property
    def texts(self) -> list[str]:
        return [each.text for each in self.annotations if each.text.strip()]

    @property
    def kind(self) -> str:
        """Its name without the participant's, so that tx@Ana and tx@Ben are of one kind."""
        name = self.name.partition("@")[0]
        own = rf"(?<![^\W_]){re.escape(self.participant)}(?![^\W_])"
        return re.sub(own, "", name) if self.participant else name

    def by_label(self, conventions: Conventions) -> list["Tier"]:
        """Divide it among the speakers whom its annotations name. A name holds until the next."""
        voices, name = dict[str, list[Segment]](), ""
        for each in self.annotations:
            voices.setdefault(name := conventions.speaker_of(each.text) or name, []).append(each)
        own = (replace(self, annotations=said) for said in voices.values())
        return [
            replace(tier, name=name, participant=name) if name else tier
            for name, tier in zip(voices, own, strict=True)
        ] or [self]


@dataclass(frozen=True)
class Media:
    """A recording that a file links to."""

    paths: Sequence[str]  # best first
    origin: float = 0.0  # the second of it at which the file's times begin


@dataclass(frozen=True)
class Document:
    path: Path
    tiers: Sequence[Tier]
    media: Sequence[Media] = ()  # best first
    is_all_speech: bool = False  # as subtitles are, whose tiers are only their voices
    seconds: float | None = None  # the length of its recording, if it is a draft of ours
    drafts: frozenset[str] = frozenset()  # the digests of the annotations that a model wrote

    def checked(self, tier: Tier) -> Tier:
        """Return a tier without the drafts that nobody has changed, or called checked."""
        if not self.drafts or any(folded(t.name.strip()) == drafts.CHECKED for t in self.tiers):
            return tier
        kept = [each for each in tier.annotations if drafts.digest(each) not in self.drafts]
        return replace(tier, annotations=kept)

    def listing(self) -> str:
        """Return a line for each tier, with its number of annotations and a sample."""

        def line(tier: Tier) -> str:
            sample = " ".join(" | ".join(tier.texts[:8]).split())
            sample = "".join(filter(str.isprintable, sample))[:_SAMPLE_LETTERS]
            return f'\n  "{tier.name}" ({len(tier.texts)}): {sample}'

        return "".join(map(line, self.tiers))

    def conventions(self, tiers: Sequence[Tier]) -> Conventions:
        texts = (text for tier in tiers for text in tier.texts)
        return Conventions.of(texts, self.path.suffix.lower() == ".cha")

    def offset_in(self, audio: Path) -> float:
        """Return the seconds to add to its times, to have those of that recording."""
        if self.path.suffix.lower() == ".textgrid":
            return -praat_delay(audio)
        for part in ("name", "stem"):
            for media in self.media:
                names = (folded(getattr(PurePosixPath(path), part)) for path in media.paths)
                if folded(getattr(audio, part)) in names:
                    return media.origin
        return 0.0


def shifted(said: Sequence[Segment], seconds: float) -> list[Segment]:
    """Return annotations that much later. None begins before 0."""
    times = ((round(each.start + seconds, 6), round(each.end + seconds, 6)) for each in said)
    return [Segment(max(0, a), b, each.text) for (a, b), each in zip(times, said, strict=True)]


def matches(name: str, pattern: str) -> bool:
    name, pattern = (unicodedata.normalize("NFC", text) for text in (name, pattern))
    return name == pattern or fnmatchcase(name, pattern)
