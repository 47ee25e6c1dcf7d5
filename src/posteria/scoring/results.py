"""The table that ends a recipe, for the screen and as exp/results.tsv."""

import csv
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from posteria import tables
from posteria.base import versions
from posteria.base.reading import read_lines
from posteria.data.datadir import CONDITIONS, DataDir
from posteria.errors import PosteriaError, some
from posteria.scoring import wer
from posteria.scoring.significance import Difference, block_interval, in_blocks

FORMAT_VERSION = versions.VERSIONS["results"]
_TRAINED_ON = "It was trained on this set."
_COLUMNS = (
    "system",
    "set",
    "errors",
    "words",
    "wer",
    "wer_low",
    "wer_high",
    "ins",
    "del",
    "sub",
    "note",
    "format",
    "cer",
    "baseline",
    "difference",
    "difference_low",
    "difference_high",
    "p",
    "resampled",
    "detectable",
)


@dataclass(frozen=True)
class Result:
    system: str
    set_name: str
    errors: wer.Errors
    interval: tuple[float, float]
    cer: float | None = None
    by_utterance: Sequence[wer.Errors] = ()
    speakers: Sequence[str] = ()  # of those utterances
    resampled: str = "utterances"  # or "speakers"
    baseline: str = ""
    difference: Difference | None = None  # from that system
    is_trained_on: bool = False


def _hypotheses_file(system: Path, data: DataDir) -> Path:
    return system / f"decode_{data.path.name}" / "hyp.txt"


def read_hypotheses(system: Path, data: DataDir) -> Mapping[str, Sequence[str]]:
    return tables.lookup(f"ark:{_hypotheses_file(system, data)}", tables.TOKENS)


def score_system(system: Path, data: DataDir) -> Iterator[Result]:
    """Score `system/decode_<set>/hyp.txt`. An utterance that is missing counts as deletions.

    If the set has several recording conditions, each follows as the set <set>_<condition>.
    """
    path = _hypotheses_file(system, data)
    if not path.is_file():
        raise PosteriaError(f"{path}: no such file. Run the stage that decodes with {system.name}.")
    references, hypotheses = data.transcripts(), read_hypotheses(system, data)
    if strangers := sorted(set(hypotheses) - set(references)):
        raise PosteriaError(
            f"{path}: {some(strangers)} is not in {data.path}. Decode that set again."
        )
    if not any(references.values()):
        raise PosteriaError(
            f"{data.path / 'text'}: it has no words to score against. Add the transcripts."
        )
    parts = {data.path.name: list(references)}
    if len(set(data.tables.get(CONDITIONS, {}).values())) > 1:
        for utt, condition in sorted(data.require(CONDITIONS).items(), key=lambda line: line[1]):
            if references.get(utt):
                parts.setdefault(f"{data.path.name}_{condition}", []).append(utt)
    mapped = data.as_scored()
    for name, utterances in parts.items():
        pairs = [(mapped(references[utt]), mapped(hypotheses.get(utt, []))) for utt in utterances]
        cer, each = wer.character_errors(pairs).wer, [wer.count_errors(*pair) for pair in pairs]
        speakers = [data.tables["utt2spk"][utt] for utt in utterances]
        (low, high), (blocks, unit) = wer.interval(pairs), in_blocks(each, speakers)
        if unit == "speakers":  # speakers who happen to be alike must not narrow it
            least, most = block_interval(blocks)
            low, high = min(low, least), max(high, most)
        total = sum(each, wer.Errors())
        yield Result(system.name, name, total, (low, high), cer, each, speakers, unit)


def compared(results: Sequence[Result], baseline: str = "") -> list[Result]:
    """Add each system's difference from a baseline, by default the best on the first set."""
    if not baseline:
        first = (r for r in results if r.set_name == results[0].set_name and not r.is_trained_on)
        baseline = min(first, key=lambda r: (r.errors.total, round(r.cer or 0, 2))).system
    if not (own := {r.set_name: r.by_utterance for r in results if r.system == baseline}):
        raise PosteriaError(f'--baseline: "{baseline}" is not among the systems. Name one of them.')

    def difference(r: Result) -> Difference | None:
        if r.system == baseline:
            return None
        return Difference.of(r.by_utterance, own[r.set_name], r.speakers)

    return [replace(r, baseline=baseline, difference=difference(r)) for r in results]


def scored(
    folder: Path,
    sets: Sequence[str],
    systems: Sequence[Path],
    trained_on: Collection[str] = (),
    baseline: str = "",
) -> list[Result]:
    """Score and compare systems on data dirs. Those named in `trained_on` have learnt the first."""
    results = [
        replace(result, is_trained_on=system.name in trained_on and data.path.name == sets[0])
        for data in (DataDir.load(folder / name) for name in sets)
        for system in systems
        for result in score_system(system, data)
    ]
    return compared(results, baseline)


def _shown(rate: float | None) -> str:
    return "" if rate is None else f"{rate:.2f}"


def tsv_lines(results: Sequence[Result], note: str) -> Iterator[str]:
    yield "\t".join(_COLUMNS)
    for result in results:
        e = result.errors
        rates = f"{e.wer:.2f}", *wer.shown_interval(*result.interval, 2)
        fields = [result.system, result.set_name, e.total, e.words, *rates]
        fields += [e.insertions, e.deletions, e.substitutions]
        fields += [
            f"{_TRAINED_ON} {note}".strip() if result.is_trained_on else note,
            FORMAT_VERSION,
        ]
        fields += [_shown(result.cer), result.baseline]
        d = result.difference
        fields += [*map(_shown, (d.points, d.low, d.high)), f"{d.p:.2g}"] if d else [""] * 4
        fields += [result.resampled, _shown(d.detectable if d else None)]
        yield "\t".join(map(str, fields))


def read_rows(path: Path) -> list[dict[str, str]]:
    """Read the rows of a results.tsv, by the names of the columns."""
    rows = list(csv.DictReader((line for _, line in read_lines(path)), delimiter="\t"))
    for version in {row.get("format") or "" for row in rows}:
        versions.check("results", int(version) if version.isdecimal() else 1, path)
    if not rows or not all(row.get(name) for row in rows for name in _COLUMNS[:7]):
        raise PosteriaError(f"{path}: this is no table of results. Write it with show-results.")
    return rows


def sets_in(rows: Sequence[dict[str, str]], folder: Path) -> list[str]:
    """Return the rows' sets that are data dirs in a folder, and not one condition of such."""
    return [name for name in dict.fromkeys(row["set"] for row in rows) if (folder / name).is_dir()]


def ranked(rows: Sequence[dict[str, str]], set_name: str) -> list[str]:
    """Return the systems, with the fewest word errors on that set first.

    The CER breaks a tie, and then having learnt from that set too.
    """
    unseen = held_out(rows)
    own = sorted((row for row in rows if row["set"] == set_name), key=unseen.__contains__)
    in_order = sorted(own, key=lambda row: (int(row["errors"]), float(row.get("cer") or 0)))
    return [row["system"] for row in in_order]


def held_out(rows: Sequence[dict[str, str]]) -> list[dict[str, str]]:
    """Return the rows without those of a system on a set that it was trained on."""
    return [row for row in rows if not (row.get("note") or "").startswith(_TRAINED_ON)]


def best_of_each_family(path: Path) -> dict[str, dict[str, str]]:
    """Return for gmm, klhmm and so on the test row of results.tsv whose system is best on dev."""
    rows = read_rows(path)
    tested = {row["system"]: row for row in rows if row["set"] == "test"}
    best: dict[str, dict[str, str]] = {}
    for system in ranked(rows, "dev"):
        best.setdefault(system.partition("_")[0], tested[system])
    return dict(sorted(best.items()))


def screen_lines(results: Sequence[Result]) -> Iterator[str]:
    rows = [
        ["system", "set", "WER %", "95% interval", "CER %", "errors", "words", "ins", "del", "sub"]
    ]
    for result in results:
        e = result.errors
        counts = (e.total, e.words, e.insertions, e.deletions, e.substitutions)
        rows.append(
            [
                result.system,
                result.set_name + " (trained on)" * result.is_trained_on,
                f"{e.wer:.2f}",
                " to ".join(wer.shown_interval(*result.interval, 1)),
                _shown(result.cer),
                *map(str, counts),
            ]
        )
    if any(result.difference for result in results):
        rows[0] += ["from the baseline", "p"]
        for row, d in zip(rows[1:], (result.difference for result in results), strict=True):
            row += [str(d), f"{d.p:.2g}"] if d else ["baseline", ""]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, "<<" + ">" * (len(row) - 2), widths, strict=True)
        yield "  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip()
    units = {result.set_name: result.resampled for result in results}
    yield f"Resampled: {', '.join(f'{unit} in {name}' for name, unit in units.items())}."
