"""What a user needs to know of a finished run, for the terminal and the top of the report."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from posteria.base.events import DECISION, STEP, Event
from posteria.errors import PosteriaError
from posteria.report.forecast import Forecast
from posteria.scoring.results import held_out, ranked

# The WER below which correcting a draft is usually quicker than typing.
_USEFUL_WER = 30


def decisions(events: Iterable[Event]) -> list[Event]:
    """Return the decisions that a work dir's outputs rest on, given all its events."""
    by_step: dict[tuple[str, str], list[Event]] = {}
    latest: list[Event] = []
    for event in events:
        if event.kind == STEP and not event.values["is_resumed"]:
            if event.values["stage"] == event.values["number"] == 1:
                by_step.clear()
            latest = by_step[event.values["program"], event.values["output"]] = []
        elif event.kind == DECISION:
            latest.append(event)
    return [event for own in by_step.values() for event in own]


def expectation(rows: Sequence[dict[str, str]], data: Path, exp: Path) -> Iterator[str]:
    """Yield sentences on how good drafts will be, given the rows of the results.tsv in `exp`."""
    best, on_dev = (ranked(own, rows[0]["set"])[0] for own in (rows, held_out(rows)))
    if not (test := next((r for r in rows if (r["system"], r["set"]) == (best, "test")), None)):
        return
    letters = f" and a CER of {float(test['cer']):.1f}%" if test.get("cer") else ""
    yield f"On the test set it has a WER of {float(test['wer']):.1f}%{letters}."
    try:
        found = Forecast.of(data, exp / best, exp / on_dev)
    except (PosteriaError, OSError):  # a user's own recipe may have other sets, or no lang dir
        return
    yield (
        f"In a new recording of this kind, expect {found.low:.0f} to {found.high:.0f} corrections "
        f"for every 100 words. Below about {_USEFUL_WER}, correcting is quicker than typing."
    )
    if (gain := found.unseen * (found.unseen_wrong - found.seen_wrong) / 100) >= 1:
        yield (
            f"{found.unseen:.0f}% of the test set's words are in none of its text, and "
            f"{found.unseen_wrong:.0f}% of those are wrong, against {found.seen_wrong:.0f}% of the "
            f"others. More text for --text, even without audio, could save up to about {gain:.0f} "
            "of those corrections."
        )
