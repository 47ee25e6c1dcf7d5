"""Wall Street Journal (LDC93S6 and LDC94S13): si284 to train, eval93 as dev and eval92 as test.

It takes one folder per disc, or wsj0 and wsj1 merged. The language model is the standard
20,000-word trigram, pruned. The corpus has no lexicon, so CMUdict is downloaded.
This script follows the corpus's documentation, and has not been run on the discs.
"""

import itertools
import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from posteria import cli, datasets
from posteria.datasets import (
    Pronunciation,
    download,
    parse_lexicon,
    prune,
    read_arpa,
    read_lexicon,
    read_lines,
    vocabulary,
)

log = logging.getLogger("posteria")

SOURCE = "the Linguistic Data Consortium licenses LDC93S6 and LDC94S13, at catalog.ldc.upenn.edu"
CMUDICT = "https://raw.githubusercontent.com/cmusphinx/cmudict/master/cmudict.dict"
INDICES = {
    "train": ("indices/train/tr_s_wv1.ndx", "doc/indices/si_tr_s.ndx"),
    "dev": ("indices/wsj1/eval/h1_p0.ndx",),
    "test": ("indices/test/nvp/si_et_20.ndx",),
}
SIZES = {"train": 37416, "dev": 213, "test": 333}
# One speaker's folder is left out by custom, and two files are known to be empty.
LEFT_OUT = re.compile(r"wsj0/si_tr_s/401/|47hc0418|46uc030b")
# Outside the lexicon, so training takes it for the unknown word.
NOISE = "<NOISE>"
RESPELLED = {"%PERCENT": "PERCENT", ".POINT": "POINT", "--DASH": "-DASH"}

# Parts of spoken punctuation that a lexicon may lack, in CMUdict's phones.
PUNCTUATION = """
AMPERSAND AE1 M P ER0 S AE2 N D, APOSTROPHE AH0 P AA1 S T R AH0 F IY0, BRACE B R EY1 S,
CLOSE K L OW1 Z, COLON K OW1 L AH0 N, COMMA K AA1 M AH0, DASH D AE1 SH, DOUBLE D AH1 B AH0 L,
ELLIPSIS IH0 L IH1 P S IH0 S, END EH1 N D, EXCLAMATION EH2 K S K L AH0 M EY1 SH AH0 N,
HYPHEN HH AY1 F AH0 N, LEFT L EH1 F T, MARK M AA1 R K, PAREN P ER0 EH1 N, PARENS P ER0 EH1 N Z,
PARENTHESES P ER0 EH1 N TH AH0 S IY2 Z, PERIOD P IH1 R IY0 AH0 D, POINT P OY1 N T,
QUESTION K W EH1 S CH AH0 N, QUOTE K W OW1 T, RIGHT R AY1 T, SEMI S EH1 M IY0,
SINGLE S IH1 NG G AH0 L, SLASH S L AE1 SH, UN AH1 N, UNQUOTE AH1 N K W OW2 T"""


def normalised(text: str) -> Iterator[str]:
    for token in text.upper().replace("\\", "").split():
        # Noise that overlaps speech, a cut-off and a pause take no time of their own.
        if re.fullmatch(r"\[<.*\]|\[.*>\]|\[.*/\]|\[/.*\]|~|\.", token):
            continue
        if re.fullmatch(r"\[.*\]", token):
            yield NOISE
            continue
        # <> marks a word that the speaker then corrected, : a long sound, and * a slip.
        word = re.sub(r"[:*]", "", re.sub(r"^<(.+)>$", r"\1", token))
        if word:
            yield RESPELLED.get(word, word)


def with_punctuation(lexicon: list[Pronunciation], words: Iterable[str]) -> list[Pronunciation]:
    """Add those of the words that are dictated marks, such as ,COMMA and "DOUBLE-QUOTE."""
    phones = {phone for entry in lexicon for phone in entry.phones}
    said: dict[str, list[tuple[str, ...]]] = {}
    for entry in lexicon:
        said.setdefault(entry.word.upper(), []).append(entry.phones)
    for entry in parse_lexicon(PUNCTUATION):
        spellings = entry.phones, tuple(phone.rstrip("012") for phone in entry.phones)
        said.setdefault(entry.word, list(filter(phones.issuperset, spellings)))
    added = []
    for word in sorted(set(words) - said.keys()):
        # Any other word after a hyphen or an apostrophe is a fragment.
        if name := re.fullmatch(r"""[!"#%&(),./;?{}]+([A-Z-]+)|-(DASH|HYPHEN)|'(.+-QUOTE)""", word):
            parts = name[name.lastindex or 0].split("-")
            choices = itertools.product(*(said.get(part, []) for part in parts))
            added += [Pronunciation(word, sum(choice, ())) for choice in choices]
    return lexicon + added


def read_transcripts(files: datasets.CorpusFiles) -> dict[str, str]:
    transcripts = {}
    for path in files.all(r"[^/]+\.dot"):
        # Latin-1 cannot fail, and these files are many and old.
        for line in path.read_text("latin-1").splitlines():
            if match := re.fullmatch(r"(.*)\((\w{8})\)", line.strip()):
                transcripts[match[2].lower()] = match[1]
    return transcripts


def main() -> None:
    parser = datasets.parser(__doc__)
    parser.add_argument("--prune", type=float, default=1e-7, help="threshold for the trigram")
    parser.add_argument("--cmudict-url", default=CMUDICT, help="where to fetch the lexicon")
    args = parser.parse()
    files = datasets.CorpusFiles(args.corpus, "WSJ", SOURCE)
    indices = {name: list(map(files.one, names)) for name, names in INDICES.items()}
    # The name alone identifies a recording, and some indices give the wrong disc.
    audio = {path.stem.lower(): path for path in files.all(r"[^/]+\.wv1")}
    transcripts = read_transcripts(files)

    def utterances(index: Path, is_scored: bool) -> Iterator[datasets.Utterance]:
        for _, line in read_lines(index):
            if line.startswith(";") or LEFT_OUT.search(entry := line.lower()):
                continue
            name = Path(entry).stem
            if name not in audio or name not in transcripts:
                raise files.missing(
                    f"{name}.wv1" if name not in audio else f"{name} in {name[:6]}00.dot"
                )
            words = [
                word for word in normalised(transcripts[name]) if word != NOISE or not is_scored
            ]
            yield datasets.Utterance(name, name[:3], audio[name], words)

    def cmudict() -> list[Pronunciation]:
        entries = read_lexicon(download([args.cmudict_url], args.downloads / "cmudict.dict"))
        return [Pronunciation(entry.word.upper(), entry.phones) for entry in entries]

    sets = {}
    for name, paths in indices.items():
        listed = (utt for path in paths for utt in utterances(path, name != "train"))
        sets[name] = datasets.data_dir(listed, paths[0])
        if abs((count := len(sets[name].utterances)) - SIZES[name]) > 2:
            log.warning("%s has %d utterances, where %d are usual", name, count, SIZES[name])
    lexicon = read_lexicon(Path(args.lexicon)) if args.lexicon else cmudict()
    words = [word for said in sets["train"].transcripts().values() for word in said]
    if args.lm != "none":
        words += vocabulary(Path(args.lm) if args.lm else files.one("tcb20onp.z"))
    args.lexicon = ""  # it has been read
    datasets.write_dataset(
        args,
        sets,
        lambda: with_punctuation(lexicon, words),
        lambda: prune(read_arpa(files.one("tcb20onp.z")), args.prune),
        name="wsj",
    )


if __name__ == "__main__":
    cli.run(main)
