"""Writing Praat's TextGrid files."""

from collections.abc import Iterator, Mapping, Sequence

from posteria.api.tiers import Units
from posteria.audio.decoders import praat_delay
from posteria.data.timed.praat import INTERVALS, GridTier
from posteria.system.transcript import Transcript


def _without_gaps(units: Units, duration: float, delay: float) -> Iterator[tuple[list[float], str]]:
    reached = 0.0
    for unit in units:
        start, end = (round(time + delay, 4) if delay else time for time in (unit.start, unit.end))
        if end > (start := max(start, reached)):
            yield from [([reached, start], "")] * (start > reached)
            yield [start, reached := end], unit.text
    if reached < duration:
        yield [reached, duration], ""


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def textgrid_lines(
    tiers: Mapping[str, Units],
    transcript: Transcript,
    before: Sequence[GridTier] = (),
) -> Iterator[str]:
    """Yield a TextGrid of these interval tiers, below any that another file had.

    Its times are those at which Praat shows the transcript's recording.
    """
    delay = praat_delay(transcript.path)
    duration = round(transcript.duration + max(0, delay), 4)
    start = min([0, *(tier.start for tier in before)])
    end = max([duration, 0.001, *(tier.end for tier in before)])
    own = (
        GridTier(INTERVALS, n, 0, end, [*_without_gaps(u, end, delay)]) for n, u in tiers.items()
    )
    every = [*before, *own]
    yield from ('File type = "ooTextFile"', 'Object class = "TextGrid"', "")
    yield from (f"xmin = {start}", f"xmax = {end}", "tiers? <exists>", f"size = {len(every)}")
    yield "item []:"
    for number, tier in enumerate(every, 1):
        is_intervals = tier.kind == INTERVALS
        items = "intervals" if is_intervals else "points"
        fields = ("xmin", "xmax", "text") if is_intervals else ("number", "mark")
        yield f"    item [{number}]:"
        head = f"class = {_quoted(tier.kind)}", f"name = {_quoted(tier.name)}"
        sizes = f"xmin = {tier.start}", f"xmax = {tier.end}", f"{items}: size = {len(tier.rows)}"
        yield from (f"        {line}" for line in (*head, *sizes))
        for i, (times, text) in enumerate(tier.rows, 1):
            yield f"        {items} [{i}]:"
            for name, value in zip(fields, (*times, _quoted(text)), strict=True):
                yield f"            {name} = {value}"
