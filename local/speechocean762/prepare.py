"""speechocean762 (Zhang et al., 2021): English sentences read by native speakers of Mandarin.

It has no dev set, so some training speakers are held out. The grammar is resource/prompts.txt, or
else the corpus's transcripts: either way a closed task. Stress marks are dropped from the lexicon,
so that its phones are those of other English systems.
"""

import dataclasses
from pathlib import Path

from posteria import cli, datasets
from posteria.datasets import (
    DataDir,
    Pronunciation,
    download,
    hold_out_speakers,
    read_lexicon,
    read_lines,
    unpack,
)
from posteria.errors import PosteriaError

URL = "https://www.openslr.org/resources/101/speechocean762.tar.gz"
LEXICON = "resource/lexicon.txt"


def read_set(root: Path, name: str) -> DataDir:
    """The corpus's own data dir has relative paths, and ids that do not start with the speaker."""
    own, utterances = DataDir.load(root / name), []
    paths, speakers = own.require("wav.scp"), own.tables["utt2spk"]
    for utt, words in own.transcripts().items():
        if not (audio := root / paths[utt]).is_file():
            raise PosteriaError(
                f"{own.path}/wav.scp: there is no {audio}. Unpack the corpus again."
            )
        utterances.append(datasets.Utterance(f"{speakers[utt]}-{utt}", speakers[utt], audio, words))
    return datasets.data_dir(utterances, own.path)


def unstressed(path: Path) -> list[Pronunciation]:
    entries = (
        dataclasses.replace(entry, phones=tuple(phone.rstrip("012") for phone in entry.phones))
        for entry in read_lexicon(path)
    )
    return list(dict.fromkeys(entries))


def main() -> None:
    parser = datasets.parser(__doc__)
    parser.add_argument("--dev-speakers", type=cli.positive, default=8, help="how many to hold out")
    parser.add_argument("--url", default=URL, help="where to download from")
    args = parser.parse()

    if not args.corpus:
        archive = download([args.url], args.downloads / "speechocean762.tar.gz")
        args.corpus = unpack(archive, args.downloads / "speechocean762")
    corpus = Path(args.corpus)
    lexicon = next(filter(Path.is_file, [corpus / LEXICON, *corpus.glob(f"*/{LEXICON}")]), None)
    if lexicon is None:
        raise PosteriaError(
            f"{corpus}: not speechocean762, which has {LEXICON}. "
            "Check --corpus, or omit it to download."
        )
    everyone, test = (read_set(lexicon.parents[1], name) for name in ("train", "test"))
    train, dev = hold_out_speakers(everyone, args.dev_speakers)
    if (prompts := lexicon.with_name("prompts.txt")).is_file():
        phrases = [line for _, line in read_lines(prompts)]
    else:
        phrases = [text for data in (everyone, test) for text in data.tables["text"].values()]
    sets = {"train": train, "dev": dev, "test": test}
    datasets.write_dataset(args, sets, lambda: unstressed(lexicon), phrases, name="speechocean762")


if __name__ == "__main__":
    cli.run(main)
