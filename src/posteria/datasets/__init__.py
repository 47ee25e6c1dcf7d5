"""All that a script in local/ may use, as docs/python-api.md describes it. These names stay."""

from posteria.audio.waves import resample
from posteria.base.arrays import Floats
from posteria.base.progress import tracked
from posteria.base.reading import read_fields, read_lines
from posteria.base.writing import atomic_file
from posteria.data.datadir import CONDITIONS, SCORING_MAP, WORD_LISTS, DataDir
from posteria.data.download import download, published_md5, unpack
from posteria.data.manifest import beside_manifest, read_manifest
from posteria.data.partition import held_out, hold_out_speakers
from posteria.data.shots import draw_examples
from posteria.datasets.reading import (
    CorpusFiles,
    Utterance,
    data_dir,
    lexicon_beside_manifest,
    listed_data,
)
from posteria.datasets.writing import parser, write_dataset
from posteria.lang.arpa import Ngram, read_arpa, uniform_model, vocabulary
from posteria.lang.lexicon import SILENCE, Pronunciation, parse_lexicon, read_lexicon
from posteria.lang.pruning import prune

__all__ = [
    "CONDITIONS",
    "SCORING_MAP",
    "SILENCE",
    "WORD_LISTS",
    "CorpusFiles",
    "DataDir",
    "Floats",
    "Ngram",
    "Pronunciation",
    "Utterance",
    "atomic_file",
    "beside_manifest",
    "data_dir",
    "download",
    "draw_examples",
    "held_out",
    "hold_out_speakers",
    "lexicon_beside_manifest",
    "listed_data",
    "parse_lexicon",
    "parser",
    "prune",
    "published_md5",
    "read_arpa",
    "read_fields",
    "read_lexicon",
    "read_lines",
    "read_manifest",
    "resample",
    "tracked",
    "uniform_model",
    "unpack",
    "vocabulary",
    "write_dataset",
]
