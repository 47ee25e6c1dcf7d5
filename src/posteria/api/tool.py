"""The command line that the tools which take recordings share."""

import argparse
import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from posteria import api, cli
from posteria.annotations.template import Template
from posteria.annotations.transcript import Alignment, Transcript
from posteria.api import formats, timed
from posteria.api.filling import Filler, files_to_fill
from posteria.api.model import OnError, TranscribeOptions, pass_on
from posteria.api.output_dir import OutputDir, distinct_names
from posteria.api.vocabulary import paths_in
from posteria.base.console import printable
from posteria.base.digests import digest_of, stamp_of
from posteria.base.progress import tracked
from posteria.errors import PosteriaError

log = logging.getLogger(__name__)

_GRAMMARS = {
    "lm": "ARPA language model to use instead of the model's",
    "phrases": "the sentences allowed, one on each line",
}
_ADDITIONS = {
    "words": "more words to write: a list, a table, a LIFT file or a Toolbox lexicon",
    "text": "more text for the language model, a sentence on each line",
}


def parser(doc: str | None, *, grammars: bool = True) -> cli.Parser:
    parser = cli.Parser(doc)
    parser.add_argument("--lexicon", metavar="FILE", help="words, each with its phones")
    for name, meaning in _GRAMMARS.items() if grammars else ():
        parser.add_argument(f"--{name}", metavar="FILE", help=meaning)
    for name, meaning in _ADDITIONS.items() if grammars else ():
        parser.add_argument(
            f"--{name}", action="append", metavar="FILE", help=f"{meaning}; may repeat"
        )
    parser.add_argument("model", type=Path, help="a recipe's system, or an exported model")
    return parser


def add_tiers(parser: cli.Parser) -> None:
    parser.add_argument(
        "--tier",
        action="append",
        default=[],
        metavar="NAME",
        help="tier of ELAN or TextGrid files, by name or pattern; may repeat",
    )


def add_output(parser: cli.Parser, default: str | None) -> None:
    kinds = list(formats.SUFFIXES)
    parser.add_argument(
        "--format", type=str.lower, choices=kinds, default=default, help="format of the output"
    )
    parser.add_argument(
        "--level", choices=("words", "phones"), default="words", help="JSON and TextGrid have both"
    )
    parser.add_argument(
        "--output-dir", type=Path, metavar="DIR", help="write a file for each there"
    )


def add_detector(parser: cli.Parser, default: str) -> None:
    parser.add_argument(
        "--detector",
        metavar="NAME|FILE",
        help=f"the model that finds speech and speakers; by default {default}",
    )


def add_template(parser: cli.Parser) -> None:
    parser.add_argument(
        "--template",
        type=Path,
        metavar="FILE",
        help="an .etf or .eaf file whose tiers to give ELAN files",
    )


def load(args: argparse.Namespace) -> api.Model:
    names = ["lexicon", "detector", *_GRAMMARS, *(_ADDITIONS if "lm" in args else ())]
    given = {name: vars(args).get(name) for name in names}
    return api.load(args.model, **given)


@contextmanager
def failures(what: str) -> Iterator[Callable[[PosteriaError], None]]:
    """Give a handler that reports errors and lets the work go on. The tool fails at its end."""
    errors: list[PosteriaError] = []

    def report(error: PosteriaError) -> None:
        errors.append(error)
        log.error("%s", error)

    yield report
    if errors:
        raise PosteriaError(f"{len(errors)} of {what} failed, as said above.")


def _print(
    transcripts: Iterator[Transcript], lines: Callable[[Transcript], Iterator[str]], is_json: bool
) -> None:
    """Print transcripts as they come. JSON is one list, with a line for each recording."""
    out, opening = sys.stdout, "["
    for transcript in transcripts:
        for line in lines(transcript):
            line, opening = f"{opening}\n{line}" if is_json else f"{printable(line)}\n", ","
            out.write(line)
        out.flush()
    if is_json:
        out.write("[]\n" if opening == "[" else "\n]\n")


def _settings(args: argparse.Namespace) -> str:
    """Return a digest that changes with the options, and with the model or any other input."""
    free = "audio", "output_dir", "num_threads", "verbose"
    given = {name: value for name, value in vars(args).items() if name not in free}
    named = (
        given.get(name)
        for name in ("model", "lexicon", "rescore", "template", "detector", *_GRAMMARS, *_ADDITIONS)
    )
    files = [path for own in named for path in paths_in(own)]
    return digest_of(repr(given), stamp_of(map(os.path.abspath, files)))


def write_all(
    args: argparse.Namespace,
    paths: Sequence[str],
    run: Callable[[Sequence[str], OnError], Iterator[Transcript]],
    sources: Mapping[str, Path] | None = None,
) -> None:
    """Write the transcripts of all recordings, to the standard output or to --output-dir.

    A recording that fails is reported and skipped, and the tool fails at the end. `sources` has
    the timed files of recordings, which come back with more tiers in their own format.
    """
    names = distinct_names(paths, formats.ctm_name if args.format in ("ctm", "rttm") else str)
    files = distinct_names(paths, str) if args.output_dir else {}
    suffix = (formats.SUFFIXES | formats.SEGMENT_SUFFIXES)[args.format]
    template = Template(args.template, args.tier) if vars(args).get("template") else None
    if len(paths) > 1 and not args.output_dir and args.format in formats.FOR_ONE_RECORDING:
        raise PosteriaError(f"a {suffix} file holds one recording. Give --output-dir for several.")
    if args.output_dir and args.format == "text":
        raise PosteriaError(
            "plain text goes to the standard output. Redirect it, or give --format."
        )
    if args.format == "ctm":  # sclite wants that order
        paths = sorted(paths, key=names.__getitem__)

    def lines(transcript: Transcript, folder: Path | None = None) -> Iterator[str]:
        source = (sources or {}).get(transcript.path)
        if source and isinstance(transcript, Alignment) and timed.own_format(source) == args.format:
            return timed.lines(source, transcript, folder)
        level = vars(args).get("level", "words")
        return formats.lines(
            transcript, args.format, names[transcript.path], level, folder, template
        )

    with failures(f"{len(paths)} recordings") as report:
        on_error = report if len(paths) > 1 else None
        if not args.output_dir:
            _print(run(paths, on_error), lines, args.format == "json")
            return
        output = OutputDir(suffix, _settings(args))
        due = [
            p for p in paths if output.needs(p, args.output_dir / files[p], (sources or {}).get(p))
        ]
        for transcript in tracked(run(due, on_error), "recordings", len(due)) if due else ():
            output.write(transcript.path, lines(transcript, output.file(transcript.path).parent))
        output.report()


def fill_all(args: argparse.Namespace, model: api.Model, options: TranscribeOptions) -> None:
    """Write filled copies of the user's files, to the standard output or to --output-dir."""
    files = files_to_fill(args.audio)
    if not args.output_dir:
        if len(files) > 1:
            raise PosteriaError("only one file can be printed. Give --output-dir for several.")
        lines = Filler(files.popitem()[1], args.tier).lines(model, options, None)
        sys.stdout.writelines(f"{printable(line)}\n" for line in lines)
        return

    def fill(name: Path, path: Path) -> None:
        stamp, filler = stamp_of([path.absolute()]), Filler(path, args.tier)
        output, audio = OutputDir(path.suffix, digest_of(_settings(args), stamp)), str(filler.audio)
        if output.needs(audio, args.output_dir / name.with_suffix(""), path):
            lines = filler.lines(model, options, output.file(audio).parent)
            if stamp != stamp_of([path.absolute()]):
                raise PosteriaError(
                    f"{path}: it was saved meanwhile. Close it, and run this again."
                )
            output.write(audio, lines)
        output.report()

    with failures(f"{len(files)} files") as report:
        for name, path in tracked(files.items(), "files", len(files)):
            try:
                fill(name, path)
            except PosteriaError as error:
                pass_on(error, report if len(files) > 1 else None)
