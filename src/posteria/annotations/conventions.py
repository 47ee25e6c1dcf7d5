"""What transcribers write besides words: pauses, overlap, comments, codes and speakers' names.

They are those of conversation analysis (Jefferson, 2004), of CHAT (MacWhinney, 2000) and of
SayMore. Where a mark has two meanings, the rest of the transcript tells which it has.
"""

import collections
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

# Each takes the place of a character of a mark, so that all others keep their places.
_UNSAID, _NOISE, _UNCLEAR = "\0", "\1", "\2"
TAGS = {_UNSAID: "", _NOISE: " [noise] ", _UNCLEAR: " <unk> "}
MASK = re.compile("\0+|\1+|\2+")

_LETTER = r"[^\W\d_]"
_WORD = re.compile(rf"{_LETTER}+")
_PAUSE = r"\((?:\.\.?|-{1,3}|(?:\d+:)?\d+[.,]\d*|\.\d+)\)"
_CHAT_CODE = (
    r"\[(?:!!?|/{1,3}[-?]?|[<>]\d*|x \d+|(?:[:=%+*-][:!?\w]* |[#^])[^\[\]]*)\]"
    r'|\+\.\.[.?]|(?<!\S)\+(?:/+[.?]|"/?\.?|!\?|[<^,+.])(?!\S)|(?<!\S)&[*{}]\S+'
)
_EVENT_CODE = r"(?<![^\s<])&=[^\s>]+"
_BREATH = r"(?<!\S)(?:[.\u00b0]h+|h+\u00b0)(?!\w)"
_UNCLEAR_WORD = r"unclear|unintelligible|inaudible|incomprehensible|indistinct|unk"
_UNCLEAR_SPEECH = (
    rf"(?i)[(\[<]{{1,3}} *(?:(?:{_UNCLEAR_WORD})\b[^)\]>]{{0,80}}|[x?*]+|\.\.\.|\u2026)? *[)\]>]+"
    r"(?<!\(\))|(?<![^\s(])(?:x{3,}|\*{3,}|\?{3,})(?!\w)"
)
_BRACKETS = re.compile(r"\[([^\[\]]*)\]")
_EVENT = re.compile(
    r"(?i)laugh|chuckl|giggl|cough|sneez|sniff|sigh|breath|throat|smack|click|nois|music|applau|"
    r"bark|sound|silence|pause|background|hesitat|\b(rires?|risas?|risos?|lacht|ruido|bruit)\b"
)
_EVENT_WORDS, _LEAST_KNOWN = 3, 0.6
_LEAST_USE = 0.02  # for each line. A mark that is rarer shows no convention
_LABEL = re.compile(
    rf"[-\u2013>*\s]*({_LETTER}[\w.'-]{{0,24}}(?: [\w.'-]{{1,24}}){{0,2}}) ?:(?:\s|$)"
)

Rules = list[tuple[re.Pattern[str], str]]


def _rules(*rules: tuple[str, str]) -> Rules:
    return [(re.compile(pattern), mask) for pattern, mask in rules]


_FIRST = _rules(
    (r"<(?!unk>)(?=[\w-]+> *\[[/!<>:=?*%^])", " "),  # a code's scope, which would pass for a tag
    (rf"(?i:%ignore%)|{_PAUSE}|{_CHAT_CODE}", " "),
    (_EVENT_CODE, _NOISE),
    (r"(?<![^\s<])&[-+~](?=\w)", _UNSAID),  # a filler or a fragment follows
)
_WITH_CODES = _rules((r"\[[?*e]\]|\(\.\.\.\)", " "), (r"(?<!\S)(?:yyy|www)(?!\w)", _UNCLEAR))
# Elsewhere these may be spelling.
_IN_CHAT_FILES = _rules(
    (rf"(?<!\S)0(?:{_LETTER}\S*)?(?!\S)|(?<=\w)[+_](?=\w)", " "),
    (rf"(?<=\w)@[\w:$&+]+|\((?:{_LETTER}|')+\)|(?<!\S)&(?=\w)|(?<=\w)[:^]+", _UNSAID),
    (r"[\u00b0\u2191\u2193\u2197\u2198\u02c8\u02cc\u2308-\u230b]", _UNSAID),
)
_JEFFERSON = _rules(
    (_BREATH, _NOISE),
    (r"(?<=\w):+(?!\d)|\(h+\)|[\u00b0\u2191\u2193_]", _UNSAID),
    (r"(?i)<(?!unk>|noise>)|=", " "),
)
_LAST = _rules((_UNCLEAR_SPEECH, _UNCLEAR), (r"\(\([^()]*\)\)", _NOISE))


def _labels(lines: Collection[str]) -> frozenset[str]:
    """Return the names that begin lines with a colon, unless the colon is a letter or a stop."""
    found = collections.Counter(match[1] for match in map(_LABEL.match, lines) if match)
    if not (found.total() >= 0.8 * len(lines) and 2 * len(found) <= len(lines)):
        for name in [name for name in found if any(w[0].islower() for w in name.split())]:
            del found[name]
    colons = sum(len(re.findall(rf"{_LETTER} ?:", line)) for line in lines)
    if found.total() <= max(colons / 2, _LEAST_USE * len(lines)):
        return frozenset()
    is_usual = 2 * found.total() >= len(lines)
    return frozenset(
        name
        for name, count in found.items()
        if count > 1 or (is_usual and (found.total() > 1 or name.isupper() or name[-1].isdigit()))
    )


def unmasked(masked: str) -> str:
    """Return what `Conventions.masked` gave, with tags in place of its masks."""
    return " ".join(MASK.sub(lambda run: TAGS[run[0][0]], masked).split())


@dataclass(frozen=True)
class Conventions:
    """Those of one transcript."""

    is_chat_file: bool = False
    has_codes: bool = False  # some of CHAT's
    has_pauses: bool = False  # as in conversation analysis, where square brackets mark overlap
    has_prosody: bool = False  # and where colons stretch a sound
    labels: frozenset[str] = frozenset()
    # The words outside square brackets, if those inside are mostly among them.
    bracketed_speech: frozenset[str] = frozenset()

    @classmethod
    def of(cls, texts: Iterable[str], is_chat_file: bool = False) -> "Conventions":
        lines = [line for text in texts for line in text.splitlines() if line.strip()]
        text = "\n".join(lines)

        def is_usual(pattern: str) -> bool:
            return len(re.findall(pattern, text)) > _LEAST_USE * len(lines)

        has_codes = is_chat_file or is_usual(f"{_CHAT_CODE}|{_EVENT_CODE}")
        has_pauses = is_usual(_PAUSE)
        outside = frozenset(_WORD.findall(_BRACKETS.sub(" ", text).lower()))
        phrases = (each for each in _BRACKETS.findall(text) if not _EVENT.search(each))
        inside = _WORD.findall(" ".join(each for each in phrases if " " in each).lower())
        is_speech = len(inside) > 1 and sum(w in outside for w in inside) >= _LEAST_KNOWN * len(
            inside
        )
        return cls(
            is_chat_file,
            has_codes,
            has_pauses,
            has_pauses and is_usual(rf"{_LETTER}::|{_BREATH}"),
            frozenset() if is_chat_file else _labels(lines),
            outside if is_speech else frozenset(),
        )

    @cached_property
    def _rules(self) -> Rules:
        names = "|".join(map(re.escape, sorted(self.labels, key=len, reverse=True)))
        return [
            *_rules((rf"(?<!\S)[-\u2013>*]*(?:{names}) ?:(?!\S)", " ")) * bool(names),
            *_FIRST,
            *_WITH_CODES * self.has_codes,
            *_IN_CHAT_FILES * self.is_chat_file,
            *_JEFFERSON * self.has_prosody,
            *_LAST,
        ]

    def _bracketed(self, match: re.Match[str]) -> str:
        words, (start, end) = match[1].lower().split(), match.span()
        is_event = len(words) <= _EVENT_WORDS and _EVENT.search(match[1])
        is_speech = (
            self.has_pauses
            or (len(words) > 1 and self.bracketed_speech)
            or "".join(words) in self.bracketed_speech
            or _WORD.search(match.string[start - 1 : start] + match.string[end : end + 1])
        )
        if is_speech and not is_event:
            return f"{_UNSAID}{match[1]}{_UNSAID}"
        return _NOISE * len(match[0]) if len(words) > 1 else match[0]

    def speaker_of(self, line: str) -> str:
        """Return the name that a line begins with, or else ""."""
        return found[1] if (found := _LABEL.match(line)) and found[1] in self.labels else ""

    def masked(self, text: str) -> str:
        """Return a text of the same length, with blanks or the keys of TAGS in place of marks."""
        text = re.sub(r"[\s\0-\2]", " ", text)
        for pattern, mask in self._rules:
            text = pattern.sub(lambda match, mask=mask: mask * len(match[0]), text)  # type: ignore[misc]
        return _BRACKETS.sub(self._bracketed, text)

    def spoken(self, text: str) -> str:
        """Return a text without these marks, and with tags for noise and unclear speech."""
        return unmasked(self.masked(text))
