"""The command line that the training tools share."""

import argparse
from pathlib import Path

from posteria import cli
from posteria.data.datadir import DataDir
from posteria.features.frontend import FrontEnd, FrontEndOptions
from posteria.options import Options
from posteria.system import GivenPosteriors, Observer, System


def parser(doc: str | None, *settings: type[Options], **inputs: str) -> cli.Parser:
    """Takes DATA, LANG, each of `inputs` (a folder's name and help), and SYSTEM."""
    parser = cli.Parser(doc)
    for group in settings:
        parser.add_options(group)
    parser.add_argument("--num-threads", type=cli.positive, default=1, help="threads to use")
    folders = {
        "data": "training data dir",
        "lang": "lang dir",
        **inputs,
        "system": "folder to write",
    }
    for name, meaning in folders.items():
        parser.add_argument(name, type=Path, help=meaning)
    return parser


def plain_features(data: DataDir, args: argparse.Namespace) -> Observer:
    """The data dir's features, normalised as the FrontEndOptions among `args` say."""
    return Observer(FrontEnd.for_data(data, cli.options(FrontEndOptions, args)))


def posteriors(data: DataDir, estimator: Path) -> Observer:
    """A system's posteriors or, for the name "none", those that the data dir holds as features."""
    if estimator != Path("none"):
        return System.load(estimator).as_estimator()
    untouched = FrontEndOptions(cmvn="none", norm_vars=False, delta_order=0)
    return Observer(FrontEnd.for_data(data, untouched), (GivenPosteriors(),))
