"""PhoneBook (LDC95S27), or any clips of isolated words, from CORPUS/manifest.tsv.

Its columns are audio, speaker, text and list. Each word list is a vocabulary of its own. Where
other lines have a list, those without one are not tested: they are speech to train an estimator on.
The lexicon is the lexicon.txt beside the manifest, or else the words' spelling.
"""

from posteria import cli, datasets
from posteria.datasets import WORD_LISTS, draw_examples, read_manifest


def main() -> None:
    args = datasets.parser(__doc__).parse()
    entries = list(read_manifest(args.corpus, "PhoneBook", ["list"]))
    everything = datasets.listed_data(entries, args.corpus)
    lists = {entry.id: entry.name("list") for entry in entries if entry.name("list")}
    clips = everything.subset(lists or everything.utterances)
    if lists:
        clips.tables[WORD_LISTS] = lists
    sets = draw_examples(clips, 1, 0) | {"clips": clips}
    if others := set(everything.utterances) - set(clips.utterances):
        sets["background"] = everything.subset(others)
    datasets.write_dataset(
        args,
        sets,
        lambda: datasets.lexicon_beside_manifest(args.corpus, everything.tables["text"].values()),
        list(clips.tables["text"].values()),
        name="phonebook",
    )


if __name__ == "__main__":
    cli.run(main)
