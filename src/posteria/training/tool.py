"""The command line that the training tools share."""

import argparse
import dataclasses
from pathlib import Path

from posteria import cli, hmm
from posteria.base.options import Options
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.features.frontend import FrontEnd, FrontEndOptions, frame_shift_of
from posteria.hmm import Topology
from posteria.jobs.workers import Workers
from posteria.lang.langdir import Lang
from posteria.system.aligning.forced import AlignOptions
from posteria.system.aligning.stored import Alignments
from posteria.system.pipeline import GivenPosteriors, Pipeline, PosteriorOptions
from posteria.system.system import System, load_estimator, load_tree
from posteria.training.systems import Inputs

NONE = Path("none")
_ARGUMENTS = {
    "data": "training data dir",
    "lang": "lang dir",
    "estimator": "system whose posteriors to take",
    "alignments": "alignment dir",
    "dev": "data dir that is neither trained nor tested on",
    "dev_alignments": "alignment dir of DEV",
    "dictionary": "table of matrices, one for each label",
    "output": "folder to write",
}


def parser(
    doc: str | None, *settings: type[Options], also: tuple[str, ...] = (), output: str = "output"
) -> cli.Parser:
    """Return a parser that takes DATA, LANG, the arguments that `also` names, and `output`."""
    parser = cli.Parser(doc)
    for group in (*settings, PosteriorOptions if "estimator" in also else FrontEndOptions):
        parser.add_options(group)
    if "estimator" not in also:
        parser.add_argument(
            "--features-of",
            metavar="SYSTEM",
            help="take this system's features, whatever --cmvn and the like say",
        )
    parser.add_argument(
        "--topology",
        type=Topology.parse,
        help=f"{hmm.TOPOLOGY_HELP}; by default the tree's or the alignments'",
    )
    Workers.add_options(parser, may_spread=True)
    for name in ("data", "lang", *also, output):
        parser.add_argument(name, type=str if name == "dictionary" else Path, help=_ARGUMENTS[name])
    return parser


def posterior_pipeline(args: argparse.Namespace, data: DataDir) -> Pipeline:
    """Return the pipeline of the estimator that the command line names.

    The estimator "none" means that the data dir's features are posteriors.
    """
    if args.estimator != NONE:
        return load_estimator(args.estimator, cli.options(PosteriorOptions, args))
    if args.classes == "phones":
        raise PosteriaError('--classes=phones needs a system as the estimator, not "none".')
    untouched = FrontEndOptions(cmvn="none", norm_vars=False, delta_order=0)
    return Pipeline(FrontEnd.for_data(data, untouched), (GivenPosteriors(),))


def _topology(
    args: argparse.Namespace, data: DataDir, alignments: Alignments | None, stride: int
) -> Topology:
    """Return the one that is asked for, or else inherited, at the rate of the observations."""
    inherited = alignments.topology if alignments else hmm.DEFAULT
    shift = stride * (
        frame_shift_of(data) or (inherited.frame_shift if stride == 1 else hmm.FRAME_SHIFT)
    )
    if vars(args).get("tree"):
        inherited = load_tree(Path(args.tree)).topology
    return dataclasses.replace(args.topology or inherited, frame_shift=shift)


def inputs(args: argparse.Namespace, *, may_start_flat: bool = False) -> Inputs:
    data, lang = DataDir.load(args.data), Lang(args.lang)
    if "estimator" in args:
        pipeline = posterior_pipeline(args, data)
    elif args.features_of:
        pipeline = Pipeline(System.load(args.features_of).pipeline.own_front_end)
    else:
        pipeline = Pipeline(FrontEnd.for_data(data, cli.options(FrontEndOptions, args)))
    is_flat = "alignments" not in args or (may_start_flat and args.alignments == NONE)
    alignments = None if is_flat else Alignments(args.alignments, data, lang)
    return Inputs(
        data,
        lang,
        pipeline,
        alignments,
        Workers.of(args),
        vars(args).get("output"),
        _topology(args, data, alignments, pipeline.stride),
        cli.options(AlignOptions, args) if "extra_speech" in args else AlignOptions(),
        vars(args).get("seed_silence", False),
    )
