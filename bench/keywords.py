#!/usr/bin/env python3
"""Measure `posteria search` on a transcribed set, beside searching the model's drafts.

Example: python3 bench/keywords.py --kaldi .kaldi model corpus/test bench/work/search

The queries are all words of five letters or more. A hit is right if its middle lies in an
annotation that has the word, and no more often than that has it. Examples are cut from the set by
forced alignment, and are then searched for in its other recordings. WORK keeps the indexes, the
drafts and the examples.
"""

import collections
import pickle
import random
import re
import subprocess
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import kaldialign
import numpy as np

import posteria
from example_matchers import METHODS, stored_query
from posteria import cli
from posteria.api import tool
from posteria.api.checking import opened_set
from posteria.api.searching import HitOptions
from posteria.archive import finding
from posteria.archive.index import ArchiveIndex
from posteria.audio.excerpts import excerpts
from posteria.audio.segments import Segment
from posteria.audio.waves import FULL_SCALE
from posteria.base.writing import write_lines
from posteria.scoring.detection import Ranking, term_weighted_value

T = TypeVar("T")
Place = tuple[str, float, float]
Found = dict[str, list[tuple[Place, float]]]
LETTERS, THRESHOLD = 5, HitOptions().threshold


def kept(path: Path, make: Callable[[], T]) -> T:
    if not path.exists():
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


class Reference:
    def __init__(self, model: posteria.Model, path: Path, tiers: Sequence[str]) -> None:
        self.lines: dict[str, list[Segment]] = collections.defaultdict(list)
        self.counts: dict[str, dict[Any, int]] = collections.defaultdict(collections.Counter)
        with opened_set(path, tiers) as own:
            texts = model._tokens([own.data.tables["text"][utt] for utt in own.utterances])
            for utt, words in zip(own.utterances, texts, strict=True):
                audio, times = str(Path(own.path_of(utt)).absolute()), own._place(utt)[1]
                for word in words:
                    self.counts[word][audio, len(self.lines[audio])] += 1
                self.lines[audio].append(Segment(times.start, times.end, " ".join(words)))
        self.queries = sorted(w for w in self.counts if sum(map(str.isalpha, w)) >= LETTERS)

    def annotation(self, word: str, place: Place) -> tuple[str, int]:
        path, middle = str(Path(place[0]).absolute()), (place[1] + place[2]) / 2
        around = [(path, n) for n, x in enumerate(self.lines[path]) if x.start <= middle < x.end]
        return max(around, key=self.counts[word].__contains__, default=(path, -1))

    def ranking(
        self, word: str, hits: Iterable[tuple[Place, float]], but: Sequence[str] = ()
    ) -> Ranking:
        placed = ((self.annotation(word, place), score) for place, score in hits)
        counts = self.counts[word]
        return Ranking.of(
            (hit for hit in placed if hit[0][0] not in but),
            {place: count for place, count in counts.items() if place[0] not in but},
        )


def placed(hit: posteria.Hit) -> tuple[Place, float]:
    return (hit.path, hit.start, hit.end), hit.score


def by_query(hits: Iterable[posteria.Hit]) -> Found:
    found: Found = collections.defaultdict(list)
    for hit in hits:
        found[hit.query].append(placed(hit))
    return found


def in_drafts(drafts: Sequence[posteria.Transcript], queries: Sequence[str]) -> tuple[Found, Found]:
    """Return exact matches, and those by edit distance to a word or to two joined.

    Confidence ranks equal distances: a sure word is likelier right, and less likely another word.
    """
    places: Found = collections.defaultdict(list)
    pairs: Found = collections.defaultdict(list)
    for draft in drafts:
        for word, after in zip(draft.words, [*draft.words[1:], None], strict=False):
            sureness = word.confidence or 0
            places[word.text].append(((draft.path, word.start, word.end), sureness))
            if after:
                pairs[word.text + after.text].append(
                    ((draft.path, word.start, after.end), sureness)
                )

    def near(query: str) -> Iterator[tuple[Place, float]]:
        taken = set[tuple[str, str, float]]()
        matches = [
            (kaldialign.edit_distance(query, text)["total"] + joining, own)
            for joining, listed in ((0, places), (0.5, pairs))
            for text, own in listed.items()
            if 2 * (abs(len(text) - len(query)) + len(set(query) - set(text))) <= len(query) + 2
        ]
        for distance, own in sorted(matches, key=lambda match: match[0])[:100]:
            for (path, start, end), sureness in own:
                if not taken & (edges := {(path, "from", start), (path, "to", end)}):
                    taken |= edges
                    doubt = sureness if distance else 1 - sureness
                    yield (path, start, end), 1 - (distance + 0.4 * doubt) / len(query)

    return {q: places.get(q, []) for q in queries}, {q: list(near(q)) for q in queries}


def best_value(rankings: Sequence[Ranking], seconds: float) -> float:
    return max(term_weighted_value(rankings, seconds, t) for t in np.arange(0, 1.01, 0.02))


def row(name: str, groups: Sequence[Sequence[Ranking]], seconds: float, is_ours: bool) -> None:
    rankings = [each for group in groups for each in group]
    cells = [f"{100 * np.mean([r.average_precision for r in group]):.1f}" for group in groups]
    right, wrong = np.sum([each.counts(THRESHOLD) for each in rankings], axis=0)
    shares = right / max(1, right + wrong), right / sum(each.said for each in rankings)
    at_default = [f"{100 * share:.0f}" for share in shares]
    at_default.append(f"{term_weighted_value(rankings, seconds, THRESHOLD):.4f}")
    cells += [*(at_default if is_ours else [""] * 3), f"{best_value(rankings, seconds):.2f}"]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def by_kaldi(kaldi: Path, reference: Reference, found: Found, seconds: float, work: Path) -> str:
    """Score the same hits with compute-atwv, to which each annotation is an utterance."""
    ids: dict[Hashable, int] = collections.defaultdict(lambda: len(ids) + 1)
    said, hits = [], []
    for n, word in enumerate(reference.queries):
        for place, count in reference.counts[word].items():
            said += [f"{n} {ids[place]} 0 1 1"] * count
        hits += [
            f"{n} {ids[reference.annotation(word, at)]} 0 1 {score}" for at, score in found[word]
        ]
    write_lines(work / "said", said, None)
    write_lines(work / "hits", hits, None)
    command = [str(kaldi / "bin/compute-atwv"), f"--score-threshold={THRESHOLD}", str(seconds)]
    command += [f"ark,t:{work / 'said'}", f"ark,t:{work / 'hits'}"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return re.findall(r"aproximate ATWV = (\S+)", printed)[0]


def examples_in(
    model: posteria.Model, reference: Reference, takes: int, count: int
) -> dict[str, list[Place]]:
    """Draw words, each with examples from that many recordings, that one more recording has."""

    def found(word: str, path: str, number: int) -> Place:
        line = reference.lines[path][number]
        [wave] = excerpts(path, [Segment(line.start, min(line.end, line.start + 600))])
        aligned = model.align((wave.samples / FULL_SCALE, wave.rate), line.text, forced=True)
        said = next(each for each in aligned.words if each.text == word)
        return path, line.start + said.start, line.start + said.end

    rng, places = random.Random(0), {w: dict([*reference.counts[w]]) for w in reference.queries}
    words = [word for word in places if len(places[word]) > takes]
    return {
        word: [found(word, *place) for place in rng.sample([*places[word].items()], takes)]
        for word in rng.sample(words, min(count, len(words)))
    }


def cut_out(place: Place) -> tuple[Any, int]:
    [wave] = excerpts(place[0], [Segment(max(0, place[1] - 0.03), place[2] + 0.03)])
    return wave.samples / FULL_SCALE, wave.rate


def main() -> None:
    parser = cli.Parser(__doc__)
    tool.add_tiers(parser)
    parser.add_argument("--kaldi", type=Path, metavar="DIR", help="has bin/compute-atwv")
    parser.add_argument("--examples", type=cli.natural, default=60, help="most spoken queries")
    parser.add_argument("--encoder", default="pretrained:openai/whisper-small", help="for no model")
    parser.add_argument("model", help="a system or an exported model")
    parser.add_argument("set", type=Path, help="transcribed speech")
    parser.add_argument("work", type=Path, help="folder to write")
    args = parser.parse()

    model, work = posteria.load(args.model), args.work
    reference, seen = Reference(model, args.set, args.tier), model._seen_words or set()
    paths, queries = list(reference.lines), reference.queries
    posteria.make_index(model, paths, work / "phones")
    drafts = kept(
        work / "drafts", lambda: [*model.transcribe_all(paths, plain=True, num_threads=2)]
    )
    seconds = sum(draft.duration for draft in drafts)
    typed = by_query(posteria.search_index(work / "phones", queries, threshold=0, on_error=print))
    groups = [[q for q in queries if (q in seen) == is_seen] for is_seen in (True, False)]
    print(f"{seconds / 60:.0f} minutes; {len(groups[0])} seen and {len(groups[1])} unseen queries")
    columns = "Precision | Recall | ATWV | MTWV |"
    print(f"| | MAP, seen | MAP, unseen | {columns}")
    names = "Exact match in the drafts", "Edit distance over the drafts", "posteria search"
    for name, found in zip(names, [*in_drafts(drafts, queries), typed], strict=True):
        rankings = [[reference.ranking(q, found[q]) for q in group] for group in groups]
        row(name, rankings, seconds, found is typed)
    if args.kaldi:
        print("ATWV by Kaldi:", by_kaldi(args.kaldi, reference, typed, seconds, work))
    absent = sorted(w for w in seen - reference.counts.keys() if len(w) >= LETTERS)
    absent = random.Random(0).sample(absent, min(300, len(absent)))
    alarms = posteria.search_index(work / "phones", absent, on_error=print)
    print(f"{len(absent)} words that are not said have {len(alarms)} hits")
    if not args.examples:
        return

    posteria.make_index(args.encoder, paths, work / "frames")
    index = ArchiveIndex.load(work / "phones")

    def spoken(name: str, examples: Any) -> list[posteria.Hit]:
        try:
            own = model if name == "phones" else None
            return posteria.search_index(work / name, examples=examples, model=own, threshold=0)
        except posteria.PosteriaError as error:
            print(error)
            return []

    def stored(method: str) -> Callable[[list[Place]], list[posteria.Hit]]:
        return lambda own: finding.hits_of(index, stored_query(index, method, own[0]), 0, 1)

    ways: dict[str, Callable[[list[Place]], list[posteria.Hit]]] = {
        "A stretch": lambda own: spoken("phones", own),
        "A clip": lambda own: spoken("phones", list(map(cut_out, own))),
        "A stretch, no model": lambda own: spoken("frames", own),
        "A clip, no model": lambda own: spoken("frames", list(map(cut_out, own))),
        **{f"A stretch, {method}": stored(method) for method in METHODS},
    }
    ones = kept(work / "ones", lambda: examples_in(model, reference, 1, args.examples))
    threes = kept(work / "threes", lambda: examples_in(model, reference, 3, args.examples // 4))
    for drawn, takes, tried in (ones, [1], ways), (threes, [1, 3], ["A stretch"]):
        if not drawn:
            continue
        but = {word: [place[0] for place in own] for word, own in drawn.items()}
        print(f"| {len(drawn)} queries | MAP | {columns}")
        row("Typed", [[reference.ranking(w, typed[w], but[w]) for w in drawn]], seconds, True)
        for name, count in ((name, count) for name in tried for count in takes):
            hits = {w: map(placed, ways[name](own[:count])) for w, own in drawn.items()}
            own_rankings = [reference.ranking(w, hits[w], but[w]) for w in drawn]
            row(f"{name}: {count}", [own_rankings], seconds, name.split(", ")[-1] not in METHODS)


if __name__ == "__main__":
    cli.run(main)
