"""What a user needs to know of a finished run, for the terminal and the top of the report."""

from collections.abc import Iterable, Iterator, Mapping

from posteria.base.events import DECISION, STEP, Event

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


def expectation(test: Mapping[str, str]) -> Iterator[str]:
    """Yield sentences on how good drafts will be, given the test set's row of results.tsv."""
    wer, low, high = (float(test[name]) for name in ("wer", "wer_low", "wer_high"))
    letters = f" and a CER of {float(test['cer']):.1f}%" if test.get("cer") else ""
    yield (
        f"On speech like the test set's, expect a WER of {wer:.1f}% ({low:.0f} to {high:.0f})"
        f"{letters}: {wer:.0f} corrections for every 100 words."
    )
    if wer < _USEFUL_WER:
        yield "Correcting such a draft is usually quicker than typing."
    else:
        yield (
            f"Correcting is usually quicker than typing only below a WER of {_USEFUL_WER}%. More "
            "transcribed speech, or more text for --text, will lower it."
        )
