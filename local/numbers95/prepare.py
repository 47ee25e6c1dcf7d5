"""OGI/CSLU Numbers (LDC2009S01): numbers spoken over the telephone.

As in Dighe et al. (2016), it keeps the utterances that hold only the ten digits and "oh". Calls
whose number leaves 0, 1 or 2 when divided by 5 train, 3 is dev and 4 is test.
"""

import logging
import re
from pathlib import Path

from posteria import cli, datasets
from posteria.datasets import parse_lexicon, read_fields, uniform_model

SOURCE = "the Linguistic Data Consortium has it as LDC2009S01"
SETS = ("train", "train", "train", "dev", "test")
LEXICON = parse_lexicon(
    "oh OW, zero Z IH R OW, zero Z IY R OW, one W AH N, two T UW, three TH R IY, four F AO R,"
    "five F AY V, six S IH K S, seven S EH V AH N, eight EY T, nine N AY N"
)
DIGITS = sorted({entry.word for entry in LEXICON})


def spoken(transcript: Path) -> list[str]:
    """Without the tags for noises and pauses. A cut-off word keeps its star, so it is no digit."""
    words = (re.sub(r"<[^<>]*>", "", word) for line in read_fields(transcript) for word in line)
    return [word.lower() for word in words if word]


def main() -> None:
    args = datasets.parser(__doc__).parse()
    files = datasets.CorpusFiles(args.corpus, "CSLU Numbers", SOURCE)
    recordings = files.all(r"speech/\d+/nu-\d+\.\w+\.wav")
    transcripts = {path.stem.lower(): path for path in files.all(r"trans/\d+/nu-\d+\.\w+\.txt")}
    if not recordings or not transcripts:
        raise files.missing(
            "trans/0/NU-7.zipcode.txt" if recordings else "speech/0/NU-7.zipcode.wav"
        )
    members: dict[str, list[datasets.Utterance]] = {name: [] for name in SETS}
    for audio in recordings:
        name = audio.stem.lower()
        words = spoken(transcripts[name]) if name in transcripts else []
        if words and set(words) <= set(DIGITS):
            call, kind = name.removeprefix("nu-").split(".")
            speaker = f"nu{int(call):05d}"
            utt = datasets.Utterance(f"{speaker}-{kind}", speaker, audio, words)
            members[SETS[int(call) % 5]].append(utt)
    logging.getLogger("posteria").info(
        "%d of %d recordings are transcribed as digits alone",
        sum(map(len, members.values())),
        len(recordings),
    )
    sets = {name: datasets.data_dir(found, Path(args.corpus)) for name, found in members.items()}
    datasets.write_dataset(
        args, sets, lambda: LEXICON, lambda: uniform_model(DIGITS), name="numbers95"
    )


if __name__ == "__main__":
    cli.run(main)
