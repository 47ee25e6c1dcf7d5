"""A work dir's results as tables for spreadsheets and papers."""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path

from posteria.data.datadir import DataDir
from posteria.data.sheets import as_text
from posteria.scoring import results, significance

Table = Sequence[Sequence[str]]
"""Rows of cells, the first of which is the header."""

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {"[": "{[}", "*": "{*}", "\\": r"\textbackslash{}"}
_LATEX |= {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}"}


def by_speaker(work: Path) -> Table:
    """Return the errors of each system for each speaker of each set."""
    rows = results.read_rows(work / "exp/results.tsv")
    table = [["system", "set", "speaker", "errors", "words", "wer", "ins", "del", "sub"]]
    for name in results.sets_in(rows, work / "data"):
        data = DataDir.load(work / "data" / name)
        for system in (row["system"] for row in rows if row["set"] == name):
            result = next(results.score_system(work / "exp" / system, data))
            sums = significance.by_speaker(result.by_utterance, result.speakers)
            for speaker, e in sorted(sums.items()):
                rate = f"{e.wer:.2f}" if e.words else ""
                cells = e.total, e.words, rate, e.insertions, e.deletions, e.substitutions
                table.append([system, name, speaker, *map(str, cells)])
    return table


def for_paper(rows: Sequence[dict[str, str]]) -> Table:
    """Return a row for each system, with its WER and interval on each set that it did not learn."""
    sets, unseen = list(dict.fromkeys(row["set"] for row in rows)), results.held_out(rows)
    cells = {
        (row["system"], row["set"]): "{:.1f} ({:.1f}\u2013{:.1f})".format(
            *(float(row[name]) for name in ("wer", "wer_low", "wer_high"))
        )
        for row in unseen
    }
    systems = dict.fromkeys(row["system"] for row in rows)
    header = ["System", *(f"WER % on {name}" for name in sets)]
    return [header, *([name, *(cells.get((name, own), "") for own in sets)] for name in systems)]


def separated(table: Table, separator: str) -> Iterator[str]:
    for row in table:
        csv.writer(line := io.StringIO(), delimiter=separator, lineterminator="").writerow(
            map(as_text, row)
        )
        yield line.getvalue()


def latex(table: Table, note: str) -> Iterator[str]:
    """Yield a tabular for the package booktabs, with any note in a last row."""
    escapes = str.maketrans(_LATEX | {"\u2013": "--"})
    header, *rows = (" & ".join(cell.translate(escapes) for cell in row) + r" \\" for row in table)
    sides = ("l" if name.lower() in ("system", "set", "speaker") else "r" for name in table[0])
    yield from (rf"\begin{{tabular}}{{{''.join(sides)}}}", r"\toprule", header, r"\midrule", *rows)
    yield r"\bottomrule"
    if note:
        cell = rf"\footnotesize {note.translate(escapes)}"
        yield rf"\multicolumn{{{len(table[0])}}}{{p{{0.8\linewidth}}}}{{{cell}}} \\"
    yield r"\end{tabular}"
