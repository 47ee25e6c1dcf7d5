"""Which tiers of a file hold the transcription."""

import bisect
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from posteria.annotations.tiers import Document, Tier, matches
from posteria.audio.segments import Segment
from posteria.data.wordlist import folded
from posteria.errors import PosteriaError, some

# Names of other things than what was said, among them the markers of Toolbox and FLEx.
_OTHER_NAME = re.compile(
    r"transl(?!it)|tradu|übersetz|перевод|terjemah|gloss|[ck]omment|coment|remark|bemerk|confiden|"
    r"unexplained|missing|gestur|morph|graid|(?<![a-z])(id|ref|ft|fte|ftn|gls|ge|gn|mb|ps|pos|nt|"
    r"lit|notes?|phones?|segnum|noises?|events?|actions?|gaze|topics?)(?![a-z])"
)
# The languages that field recordings are usually translated into.
_TRANSLATED_INTO = re.compile(
    r"(?<![a-z])(en|eng|english|anglais|ingl[eé]s|es|spa|spanish|español|castellano|fr|fra|french|"
    r"français|pt|por|portuguese|português|ru|rus|russian|de|deu|german|deutsch|zh|chinese|"
    r"mandarin|indonesian|malay|tok pisin|bislama|swahili|hindi|nepali|arabic|free)(?![a-z])"
)
_TRANSLATION = re.compile(r"transl(?!it)|tradu|übersetz|gloss")
_NUMBERING = re.compile(r"\S*\d\S*")
_SAMPLES, _LEAST_REPEATED = 100, 0.3
_MOST_SHARED = {False: 0.5, True: 0.8}  # of a speaker's time, by whether the file names them
ASK = "Name it with --tier, which may repeat or be a pattern such as 'tx@*'. The tiers are:"


def merged(said: Iterable[Segment]) -> list[tuple[float, float]]:
    """Return the stretches that annotations cover, in order."""
    spans: list[tuple[float, float]] = []
    for each in sorted(said, key=lambda each: each.start):
        start, end = spans.pop() if spans and each.start <= spans[-1][1] else (each.start, each.end)
        spans.append((start, max(end, each.end)))
    return spans


def during(each: Segment, spans: Sequence[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    """Yield the parts of merged stretches that lie within an annotation."""
    for n in range(bisect.bisect(spans, each.start, key=lambda span: span[1]), len(spans)):
        if spans[n][0] >= each.end:
            return
        yield max(spans[n][0], each.start), min(spans[n][1], each.end)


def _written(tier: Tier) -> list[Segment]:
    return [each for each in tier.annotations if each.text.strip()]


def _is_numbering(tier: Tier) -> bool:
    numbered = sum(bool(_NUMBERING.fullmatch(text.strip())) for text in tier.texts)
    return 2 * numbered >= max(1, len(tier.texts))


def _is_named_otherwise(tier: Tier) -> bool:
    return bool(
        _OTHER_NAME.search(tier.kind.lower()) or _TRANSLATION.search(tier.type_name.lower())
    )


def _may_be_speech(tier: Tier) -> bool:
    return (
        bool(tier.texts)
        and tier.level < 2
        and not _is_named_otherwise(tier)
        and not _is_numbering(tier)
    )


def _repeats(words: Tier, whole: Tier) -> bool:
    """Return whether a tier has the words that another has at the same times."""
    own, others, found = _written(words), _written(whole), []
    for each in own[:: len(own) // _SAMPLES + 1]:
        at = bisect.bisect(others, (each.start + each.end) / 2, key=lambda other: other.start)
        nearby = "".join(re.findall(r"\w+", folded(others[at - 1].text))) if at else ""
        found += [(len(word), word in nearby) for word in re.findall(r"\w+", folded(each.text))]
    return sum(n for n, is_there in found if is_there) >= _LEAST_REPEATED * sum(n for n, _ in found)


def _take_turns(tiers: Sequence[Tier]) -> bool:
    """Return whether these are speakers. A translation has the times of what it translates."""
    owners = {tier.participant for tier in tiers} - {""}
    most = _MOST_SHARED[len(owners) == len(tiers)]
    for one, other in itertools.permutations(tiers, 2):
        said, spans = _written(one), merged(_written(other))
        shared = sum(end - start for each in said for start, end in during(each, spans))
        if shared > most * sum(each.end - each.start for each in said):
            return False
    return True


def _may_translate(tier: Tier, document: Document) -> bool:
    """Return whether a tier is named after such a language, beside another that could be speech."""
    others = (t for t in document.tiers if t.kind != tier.kind and t.annotations and not t.level)
    is_named = _TRANSLATED_INTO.search(tier.kind.lower())
    return bool(is_named) and not all(map(_is_numbering, others))


def _plausible(document: Document) -> list[Tier]:
    found = list(filter(_may_be_speech, document.tiers))
    parts = [tier for tier in found if tier.level or tier.kind.lower().endswith("words")]
    whole = [tier for tier in found if tier not in parts]
    # In our own drafts, corrections may have left little of the words.
    if any(tier.kind.lower().endswith("utterance") for tier in whole):
        return whole
    parts = [tier for tier in parts if not any(_repeats(tier, each) for each in whole)]
    # People divide what is said into words, and not its translation.
    divided = {tier.parent for tier in parts if tier.level}
    return [*(tier for tier in whole if tier.parent not in divided), *parts]


def speech_tiers(document: Document, patterns: Sequence[str]) -> list[Tier]:
    """Return the tiers that these names or patterns match, or else the only plausible ones."""
    if document.is_all_speech:
        return list(document.tiers)
    if patterns:
        return [t for t in document.tiers if any(matches(t.name, each) for each in patterns)]
    if not any(tier.texts for tier in document.tiers):
        return []
    found = _plausible(document)
    is_clear = len({tier.kind for tier in found}) == 1 or (found and _take_turns(found))
    if is_clear and not any(_may_translate(tier, document) for tier in found):
        return found
    cause = "several tiers could be" if found[1:] else "no tier is clearly"
    raise PosteriaError(f"{document.path}: {cause} the transcription. {ASK}{document.listing()}")


def template_tiers(document: Document, patterns: Sequence[str]) -> list[Tier]:
    """Return the tiers for transcriptions in a file that may have no text."""
    if patterns or any(tier.texts for tier in document.tiers):
        found = speech_tiers(document, patterns)
    else:
        found = [
            tier for tier in document.tiers if not tier.level and not _is_named_otherwise(tier)
        ]
        found = [tier for tier in found if not _TRANSLATED_INTO.search(tier.kind.lower())]
        found *= len({tier.kind for tier in found}) == 1
    if not found:
        cause = (
            f"no tier matches {some(patterns)}"
            if patterns
            else "no tier is clearly for the transcription"
        )
        raise PosteriaError(f"{document.path}: {cause}. {ASK}{document.listing()}")
    return found
