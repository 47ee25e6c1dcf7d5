"""What all timed files come down to, and which of their tiers hold the transcription."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from posteria.errors import PosteriaError

# Names of other things than what was said, among them the markers of Toolbox and FLEx.
_OTHER_NAME = re.compile(
    r"transl|tradu|übersetz|gloss|comment|confiden|unexplained|missing|gestur|morph|graid|"
    r"(?<![a-z])(id|ref|ft|fte|ftn|gls|ge|gn|mb|ps|pos|nt|lit|notes?|phones?|segnum)(?![a-z])"
)
_NUMBERING = re.compile(r"\S*\d\S*")
_SAMPLE_LETTERS = 50
_UNCLEAR_WORD = r"unclear|unintelligible|inaudible|incomprehensible|indistinct|unk"
_UNCLEAR = re.compile(
    rf"[(\[<]+ *(?:(?:{_UNCLEAR_WORD})\b[^)\]>]*|[x?*]+|\.\.\.|\u2026)? *[)\]>]+(?<!\(\))"
    r"|(?<![^\s(])(?:x{3,}|\*{3,}|\?{3,})(?!\w)",
    re.I,
)
_COMMENT = re.compile(r"\(\([^()]*\)\)|\[[^\[\]]* [^\[\]]*\]")  # such as ((laughs)) or [dog barks]


@dataclass(frozen=True)
class Annotation:
    start: float
    end: float
    text: str


@dataclass(frozen=True)
class Tier:
    name: str
    annotations: Sequence[Annotation]  # in order of time, the empty ones too
    participant: str = ""
    is_divided: bool = False  # it takes another tier's annotations apart, as words or glosses do

    @property
    def texts(self) -> list[str]:
        return [each.text for each in self.annotations if each.text.strip()]

    @property
    def kind(self) -> str:
        """Its name without the participant's, so that tx@Ana and tx@Ben are of one kind."""
        name = self.name.partition("@")[0]
        own = rf"(?<![^\W_]){re.escape(self.participant)}(?![^\W_])"
        return re.sub(own, "", name) if self.participant else name

    @property
    def may_be_speech(self) -> bool:
        numbered = sum(bool(_NUMBERING.fullmatch(text.strip())) for text in self.texts)
        is_other = self.is_divided or _OTHER_NAME.search(self.kind.lower())
        return 2 * numbered < len(self.texts) and not is_other


@dataclass(frozen=True)
class Document:
    path: Path
    tiers: Sequence[Tier]
    media: Sequence[str] = ()  # the paths that it gives for its recording, best first
    is_all_speech: bool = False  # as subtitles are, whose tiers are only their voices

    def listing(self) -> str:
        """Return a line for each tier, with its number of annotations and a sample."""

        def line(tier: Tier) -> str:
            sample = " ".join(" | ".join(tier.texts[:8]).split())
            sample = "".join(filter(str.isprintable, sample))[:_SAMPLE_LETTERS]
            return f'\n  "{tier.name}" ({len(tier.texts)}): {sample}'

        return "".join(map(line, self.tiers))

    def speech_tiers(self, patterns: Sequence[str]) -> list[Tier]:
        """Return the tiers that these names or patterns match, or else the only plausible kind."""
        if self.is_all_speech:
            return list(self.tiers)
        if patterns:
            return [t for t in self.tiers if any(matches(t.name, each) for each in patterns)]
        found = [tier for tier in self.tiers if tier.may_be_speech]
        # Beside whole utterances, a tier of single words only repeats them.
        found = [tier for tier in found if not tier.kind.lower().endswith("words")] or found
        if len({tier.kind for tier in found}) == 1 or not any(t.texts for t in self.tiers):
            return found
        cause = "several tiers" if found else "no tier"
        raise PosteriaError(
            f"{self.path}: {cause} could be the transcription. Name it with --tier, which may "
            f"repeat or be a pattern such as 'tx@*'. The tiers are:{self.listing()}"
        )


def matches(name: str, pattern: str) -> bool:
    name, pattern = (unicodedata.normalize("NFC", text) for text in (name, pattern))
    return name == pattern or fnmatchcase(name, pattern)


def spoken(text: str) -> str:
    """Put tags in the place of marks for unclear speech, and of comments."""
    return _COMMENT.sub(" [noise] ", _UNCLEAR.sub(" <unk> ", " ".join(text.split()))).strip()
