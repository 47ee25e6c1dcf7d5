"""TIMIT (LDC93S1): read sentences with phone labels. Each phone is a word here.

As in Kaldi, it leaves out the sa sentences, trains on 48 phones, scores 39 (Lee and Hon, 1989), and
has 50 speakers of the full test set as dev and the 24 of the core set as test.
"""

from pathlib import Path

from posteria import cli, datasets
from posteria.datasets import SCORING_MAP, SILENCE, Pronunciation, read_lines, uniform_model
from posteria.errors import PosteriaError

SOURCE = "the Linguistic Data Consortium has it as LDC93S1"
CORE = """mdab0 mwbt0 felc0 mtas1 mwew0 fpas0 mjmp0 mlnt0 fpkt0 mlll0 mtls0 fjlm0 mbpm0 mklt0 fnlp0
    mcmj0 mjdh0 fmgd0 mgrt0 mnjm0 fdhc0 mjln0 mpam0 fmld0"""
DEV = """faks0 fdac1 fjem0 mgwt0 mjar0 mmdb1 mmdm2 mpdf0 fcmh0 fkms0 mbdg0 mbwm0 mcsh0 fadg0 fdms0
    fedw0 mgjf0 mglb0 mrtk0 mtaa0 mtdt0 mthc0 mwjg0 fnmr0 frew0 fsem0 mbns0 mmjr0 mdls0 mdlf0 mdvc0
    mers0 fmah0 fdrw0 mrcs0 mrjm4 fcal1 mmwh0 fjsj0 majc0 mjsw0 mreb0 fgjd0 fjmg0 mroa0 mteb0 mjfc0
    mrjr0 fmml0 mrws1"""
KEPT = """aa ae ah ao aw ax ay b ch d dh dx eh el en epi er ey f g hh ih ix iy jh k l m n ng ow oy
    p r s sh t th uh uw v w y z zh"""
MERGED = {
    "ax": "ax-h",
    "er": "axr",
    "hh": "hv",
    "m": "em",
    "n": "nx",
    "ng": "eng",
    "uw": "ux",
    "cl": "pcl tcl kcl",
    "vcl": "bcl dcl gcl",
    SILENCE: "h# pau",
}
TRAINED_AS = {phone: phone for phone in KEPT.split()} | {
    label: phone for phone, labels in MERGED.items() for label in labels.split()
}
SCORED_AS = {"ao": "aa", "ax": "ah", "el": "l", "en": "n", "ix": "ih", "zh": "sh"} | dict.fromkeys(
    ("cl", "vcl", "epi"), SILENCE
)
GLOTTAL_STOP = "q"


def phones(path: Path) -> list[str]:
    found = []
    for number, line in read_lines(path):
        *times, label = line.lower().split()
        if len(times) != 2 or label not in {*TRAINED_AS, GLOTTAL_STOP}:
            raise PosteriaError(
                f"{path}:{number}: expected two sample numbers and one of TIMIT's 61 phones. "
                "Copy the file from the disc again."
            )
        if label != GLOTTAL_STOP:
            found.append(TRAINED_AS[label])
    return found


def main() -> None:
    args = datasets.parser(__doc__).parse()
    files = datasets.CorpusFiles(args.corpus, "TIMIT", SOURCE)
    sets = {}
    for name, folder, speakers, example in (
        ("train", "train", r"[mf]\w{4}", "fcjf0/si1027"),
        ("dev", "test", "|".join(DEV.split()), "faks0/si943"),
        ("test", "test", "|".join(CORE.split()), "mdab0/si1039"),
    ):
        stem, utterances = rf"{folder}/dr\d/(?:{speakers})/s[ix]\d+", []
        labels = {str(path.with_suffix("")).lower(): path for path in files.all(rf"{stem}\.phn")}
        if not (recordings := files.all(rf"{stem}\.wav")):
            raise files.missing(f"{folder}/dr1/{example}.wav")
        for audio in recordings:
            if (path := labels.get(str(audio.with_suffix("")).lower())) is None:
                raise files.missing(f"{audio.parent.name}/{audio.stem}.phn")
            speaker = audio.parent.name.lower()
            utt = f"{speaker}_{audio.stem.lower()}"
            utterances.append(datasets.Utterance(utt, speaker, audio, phones(path), speaker[0]))
        sets[name] = datasets.data_dir(utterances, Path(args.corpus))
        sets[name].unkeyed[SCORING_MAP] = [" ".join(pair) for pair in SCORED_AS.items()]
    inventory = sorted(set(TRAINED_AS.values()))
    lexicon = [Pronunciation(phone, (phone,)) for phone in inventory]
    datasets.write_dataset(
        args, sets, lambda: lexicon, lambda: uniform_model(inventory), name="timit"
    )


if __name__ == "__main__":
    cli.run(main)
