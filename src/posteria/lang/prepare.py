"""From a dict dir to a lang dir in Kaldi's layout."""

import collections
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import kaldifst
import numpy as np

from posteria import fst, hmm
from posteria.base.options import Options, option
from posteria.base.writing import write_lines
from posteria.errors import PosteriaError
from posteria.lang.dictdir import DictDir
from posteria.lang.langdir import save_seen_words, save_units, writing_lang
from posteria.lang.lexicon import Pronunciation
from posteria.lang.pieces import is_open

_POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}


@dataclass(frozen=True)
class LangOptions(Options):
    sil_prob: float = option(
        0.5, "probability of silence before and after each word", low=0, high=0.999
    )
    position_dependent_phones: bool = option(True, "mark phones by their place in the word")
    num_sil_states: int = option(
        0, "states of silence in Kaldi's topo file; 0 for as many as other phones", low=0, high=100
    )
    num_nonsil_states: int = option(
        hmm.DEFAULT.states, "states of other phones in Kaldi's topo file", low=1, high=100
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_sil_states == 2:
            raise PosteriaError("--num-sil-states=2 is not allowed. Give 1, or 3 or more.")


def _with_positions(phones: Sequence[str], is_begun: bool, goes_on: bool) -> tuple[str, ...]:
    """Mark the phones of a word, or of a piece of one."""
    count = is_begun + len(phones) + goes_on
    marks = ("S" if count == 1 else f"B{'I' * (count - 2)}E")[is_begun:]
    return tuple(f"{phone}_{mark}" for phone, mark in zip(phones, marks, strict=False))


def _disambiguated(lexicon: list[Pronunciation]) -> tuple[list[Pronunciation], int]:
    """End homophones, and pronunciations that begin others, with #1, #2...; and give the highest.

    Without these marks the lexicon could not be determinised.
    """
    counts = collections.Counter(entry.phones for entry in lexicon)
    prefixes = {entry.phones[:end] for entry in lexicon for end in range(1, len(entry.phones))}
    used: collections.Counter[tuple[str, ...]] = collections.Counter()
    marked = []
    for entry in lexicon:
        phones = entry.phones
        if counts[phones] > 1 or phones in prefixes:
            used[phones] += 1
            phones = (*phones, f"#{used[phones]}")
        marked.append(Pronunciation(entry.word, phones, entry.probability))
    return marked, max(used.values(), default=0)


def _lexicon_fst(
    lexicon: list[Pronunciation],
    silence: Sequence[str],
    sil_prob: float,
    phones: dict[str, int],
    words: dict[str, int],
    *,
    pass_back_off: bool,
    has_pieces: bool,
) -> fst.Fst:
    """Build L, from phones to words, with optional silence at the start and after each word."""
    start, between_words, before_silence, in_word = range(4)
    num_states = 3 + has_pieces
    exits = [(between_words, -math.log1p(-sil_prob))]
    if sil_prob:
        exits.append((before_silence, -math.log(sil_prob)))
    rows = [(start, target, 0, 0, cost) for target, cost in exits]

    def add_chain(
        state: int,
        symbols: Sequence[str],
        word: int,
        cost: float,
        ends: Iterable[tuple[int, float]],
    ) -> None:
        nonlocal num_states
        for symbol in symbols[:-1]:
            rows.append((state, num_states, phones[symbol], word, cost))
            state, num_states, word, cost = num_states, num_states + 1, 0, 0.0
        rows.extend((state, end, phones[symbols[-1]], word, cost + extra) for end, extra in ends)

    add_chain(before_silence, silence, 0, 0.0, [(between_words, 0.0)])
    for entry in lexicon:
        is_begun, goes_on = is_open(entry.word) if has_pieces else (False, False)
        add_chain(
            in_word if is_begun else between_words,
            entry.phones,
            words[entry.word],
            -math.log(entry.probability),
            [(in_word, 0.0)] if goes_on else exits,
        )
    for state in [between_words, *[in_word] * has_pieces] * pass_back_off:
        rows.append((state, state, phones["#0"], words["#0"], 0.0))
    final = np.full(num_states, np.inf)
    final[between_words] = 0
    transducer = fst.Arcs.from_rows(start, final, rows).to_fst()
    kaldifst.arcsort(transducer, "olabel")
    return transducer


def _topology_entry(phones: Sequence[int], count: int, wanders: bool = False) -> Iterator[str]:
    """Yield an HMM. One that wanders, as Kaldi's silence does, may go from any state to most."""
    yield from ("<TopologyEntry>", "<ForPhones>", " ".join(map(str, phones)), "</ForPhones>")
    for state in range(count):
        targets: Sequence[int] = state, state + 1
        if wanders and state < count - 1:
            targets = range(1, count) if state else range(count - 1)
        moves = " ".join(f"<Transition> {target} {1 / len(targets):g}" for target in targets)
        yield f"<State> {state} <PdfClass> {state} {moves} </State>"
    yield from (f"<State> {count} </State>", "</TopologyEntry>")


def _topology(silent: list[int], spoken: list[int], options: LangOptions) -> Iterator[str]:
    yield "<Topology>"
    if options.num_sil_states:
        yield from _topology_entry(spoken, options.num_nonsil_states)
        yield from _topology_entry(silent, options.num_sil_states, wanders=True)
    else:
        yield from _topology_entry(silent + spoken, options.num_nonsil_states)
    yield "</Topology>"


def prepare_lang(dictionary: DictDir, unknown_word: str, path: Path, options: LangOptions) -> None:
    """Write everything but G.fst."""
    if all(entry.word != unknown_word for entry in dictionary.lexicon):
        raise PosteriaError(
            f'the unknown word "{unknown_word}" is not in the lexicon. Add it, as a silence.'
        )
    lexicon, marks, has_pieces = dictionary.lexicon, [""], dictionary.has_pieces
    if options.position_dependent_phones:
        marks = list(_POSITIONS)
        sides = (is_open(e.word) if has_pieces else (False, False) for e in lexicon)
        lexicon = [
            Pronunciation(e.word, _with_positions(e.phones, *own), e.probability)
            for e, own in zip(lexicon, sides, strict=True)
        ]
    # Between words, silence has no position.
    silence_marks = list(dict.fromkeys(["", *marks]))
    silent = [phone for line in dictionary.silence_phones for phone in line]
    spoken = [phone for line in dictionary.nonsilence_phones for phone in line]

    def marked(line: Iterable[str]) -> list[str]:
        return [p + mark for p in line for mark in (silence_marks if p in silent else marks)]

    distinct_lexicon, highest = _disambiguated(lexicon)
    disambig = [f"#{n}" for n in range(highest + 2)]
    phones = {p: i for i, p in enumerate(["<eps>", *marked(silent + spoken), *disambig])}
    vocabulary = sorted({entry.word for entry in lexicon})
    words = {word: i for i, word in enumerate(["<eps>", *vocabulary, "#0", "<s>", "</s>"])}
    silence = dictionary.optional_silence
    lists = {
        "silence": marked(silent),
        "context_indep": marked(silent),
        "nonsilence": marked(spoken),
        "optional_silence": [silence],
        "disambig": disambig,
    }
    sets = [marked(line) for line in dictionary.silence_phones + dictionary.nonsilence_phones]
    questions = [marked(line) for line in dictionary.extra_questions]
    if options.position_dependent_phones:
        questions += [[phone + mark for phone in spoken] for mark in marks]
        questions += [[phone + mark for phone in silent] for mark in silence_marks]

    with writing_lang(path) as folder:
        (folder / "phones").mkdir()
        save_units(folder, dictionary.known_units(), has_pieces)
        if dictionary.seen_words:
            save_seen_words(folder, dictionary.seen_words)
        if dictionary.spelling:
            dictionary.spelling.save(folder)

        def write_phones(name: str, lines: Iterable[Sequence[str]], layout: str = "{}") -> None:
            for suffix, spell in (("txt", str), ("int", lambda phone: str(phones[phone]))):
                spelled = (layout.format(" ".join(map(spell, line))) for line in lines)
                write_lines(folder / "phones" / f"{name}.{suffix}", spelled)

        for name, members in lists.items():
            write_phones(name, [[phone] for phone in members])
            write_lines(
                folder / "phones" / f"{name}.csl", [":".join(str(phones[p]) for p in members)]
            )
        write_phones("sets", sets)
        write_phones("roots", sets, "shared split {}")
        write_phones("extra_questions", questions)
        entries = sorted(
            [("<eps>", (silence,))] + [(entry.word, entry.phones) for entry in lexicon]
        )
        write_lines(folder / "phones/align_lexicon.txt", (" ".join([w, w, *p]) for w, p in entries))
        write_lines(
            folder / "phones/align_lexicon.int",
            (" ".join(map(str, [words[w], words[w], *map(phones.get, p)])) for w, p in entries),
        )
        if options.position_dependent_phones:
            places = {p: _POSITIONS.get(p[-2:], "nonword") for p in marked(silent + spoken)}
            write_lines(
                folder / "phones/word_boundary.txt", (f"{p} {at}" for p, at in places.items())
            )
            write_lines(
                folder / "phones/word_boundary.int",
                (f"{phones[p]} {at}" for p, at in places.items()),
            )
        write_lines(folder / "phones.txt", (f"{symbol} {i}" for symbol, i in phones.items()))
        write_lines(folder / "words.txt", (f"{symbol} {i}" for symbol, i in words.items()))
        write_lines(folder / "oov.txt", [unknown_word])
        write_lines(folder / "oov.int", [words[unknown_word]])
        silent_ids, spoken_ids = ([phones[p] for p in marked(own)] for own in (silent, spoken))
        write_lines(folder / "topo", _topology(silent_ids, spoken_ids, options))
        plain = _lexicon_fst(
            lexicon,
            [silence],
            options.sil_prob,
            phones,
            words,
            pass_back_off=False,
            has_pieces=has_pieces,
        )
        fst.write(folder / "L.fst", plain)
        # The last mark tells optional silence from a word that is pronounced as silence.
        distinct = _lexicon_fst(
            distinct_lexicon,
            [silence, disambig[-1]],
            options.sil_prob,
            phones,
            words,
            pass_back_off=True,
            has_pieces=has_pieces,
        )
        fst.write(folder / "L_disambig.fst", distinct)
