"""HIWIRE (ELRA-S0293), or any recorded commands, from CORPUS/manifest.tsv.

Its columns are audio, speaker, text, split (train, dev or test) and condition, such as clean or
low. Without dev lines, a tenth of the training speakers are held out. Beside the manifest,
phrases.txt lists the sentences allowed and lexicon.txt the pronunciations. Without them, the
grammar is every transcript and words are spelled.
"""

from posteria import cli, datasets
from posteria.datasets import CONDITIONS, beside_manifest, held_out, read_lines, read_manifest
from posteria.errors import PosteriaError

SETS = ("train", "dev", "test")


def main() -> None:
    args = datasets.parser(__doc__).parse()
    entries = list(read_manifest(args.corpus, "HIWIRE", ["split", "condition"]))
    splits = {entry.id: entry.name("split").lower() for entry in entries}
    for entry in entries:
        if splits[entry.id] not in SETS:
            raise PosteriaError(f"{entry.where}: its split must be train, dev or test. Correct it.")
    if "dev" not in splits.values():
        training = [entry for entry in entries if splits[entry.id] == "train"]
        speakers = sorted({entry.name("speaker") for entry in training})
        held = held_out(speakers, max(1, len(speakers) // 10)) if len(speakers) > 1 else []
        splits |= {entry.id: "dev" for entry in training if entry.name("speaker") in held}
    if missing := [name for name in SETS if name not in splits.values()]:
        raise PosteriaError(f"{args.corpus}: the manifest has no {missing[0]} lines. Add some.")

    everything = datasets.listed_data(entries, args.corpus)
    everything.tables[CONDITIONS] = {e.id: e.name("condition") or "clean" for e in entries}
    sets = {name: everything.subset(utt for utt in splits if splits[utt] == name) for name in SETS}
    said, listed = (
        list(everything.tables["text"].values()),
        beside_manifest(args.corpus, "phrases.txt"),
    )
    phrases = [line for _, line in read_lines(listed)] if listed.is_file() else said
    datasets.write_dataset(
        args,
        sets,
        lambda: datasets.lexicon_beside_manifest(args.corpus, said + phrases),
        phrases,
        name="hiwire",
    )


if __name__ == "__main__":
    cli.run(main)
