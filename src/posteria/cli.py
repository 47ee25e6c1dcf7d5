"""What every tool shares: Kaldi's option syntax, and errors without tracebacks."""

import argparse
import atexit
import dataclasses
import gc
import logging
import os
import shlex
import sys
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from posteria.base import console, events, interruption, versions
from posteria.base.options import Options, flag
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError

OptionsT = TypeVar("OptionsT", bound=Options)
_BOOLEANS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
# A step sets this to have its tool's options checked before it removes an earlier result.
_CHECK_OPTIONS = "POSTERIA_CHECK_OPTIONS"
_BROKEN_PIPE = 141  # the status of a program that SIGPIPE ends


def boolean(text: str) -> bool:
    if text.lower() not in _BOOLEANS:
        raise argparse.ArgumentTypeError(f'"{text}" is neither true nor false')
    return _BOOLEANS[text.lower()]


def natural(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f'"{text}" is not a whole number from 0 up')
    return int(text)


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f'"{text}" is not a whole number from 1 up')
    return int(text)


class Parser(argparse.ArgumentParser):
    """Parses --name=value, bare booleans, and --config files that the command line overrides."""

    def __init__(self, doc: str | None, *, takes_hyphens: bool = False) -> None:
        """With `takes_hyphens`, an argument may begin with one, as a suffix does."""
        self._before_arguments = ["--"] * takes_hyphens
        super().__init__(
            description=doc,
            usage="%(prog)s [options]",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self._types: dict[str, Any] = {}
        self._groups: list[tuple[type[Options], Collection[str]]] = []
        self.add_argument("--config", metavar="FILE", help="file of --name=value lines")
        self.add_argument(
            "--verbose", type=int, default=0, metavar="INT", help="1 says more, -1 less"
        )
        self.add_argument(
            "--print-args", type=boolean, default=False, metavar="BOOL", help="log the command line"
        )

    def add_argument(self, *names: Any, **settings: Any) -> argparse.Action:
        action = super().add_argument(*names, **settings)
        if not action.option_strings:
            action.metavar = action.dest.upper()
            layout = {"?": " [{}]", "*": " [{}...]", "+": " {}..."}.get(str(action.nargs), " {}")
            self.usage = f"{self.usage}{layout.format(action.metavar)}"
        elif action.nargs is None:
            self._types[action.option_strings[0]] = action.type
            if action.default is not None:
                shown = str(action.default).lower() if action.type is boolean else action.default
                action.help = f"{action.help} (default: {shown})"
        return action

    def add_options(self, settings: type[Options], skip: Collection[str] = ()) -> None:
        """Add one option per field of a settings class."""
        self._groups.append((settings, skip))
        for field in dataclasses.fields(settings):
            if field.name in skip:
                continue
            choices = field.metadata["choices"]
            kind = type(field.default)
            self.add_argument(
                flag(field.name),
                type=boolean if kind is bool else kind,
                default=field.default,
                metavar="|".join(map(str, choices)) if choices else kind.__name__.upper(),
                help=field.metadata["help"],
            )

    def parse(self, argv: Sequence[str] | None = None) -> argparse.Namespace:
        words = list(sys.argv[1:] if argv is None else argv)
        configured: list[str] = []
        given: list[str] = []
        positional: list[str] = []
        while words:
            word = words.pop(0)
            if not word.startswith("--") or word == "--help":
                (given if word in ("-h", "--help") else positional).extend(console.expanded(word))
                continue
            name, value = self._split(word, "")
            if value is None:
                is_switch = self._types[name] is boolean
                if words and (not is_switch or words[0] in ("true", "false")):
                    value = words.pop(0)
                elif is_switch:
                    value = "true"
                else:
                    self.error(f"{name} needs a value")
            if name == "--config":
                configured += self._read_config(value)
            else:
                given.append(f"{name}={value}")
        if argv is None and os.environ.get(_CHECK_OPTIONS):
            self._check(configured + given)
            sys.exit()
        args = self.parse_args(configured + given + self._before_arguments + positional)
        if args.verbose:
            logging.getLogger("posteria").setLevel("DEBUG" if args.verbose > 0 else "WARNING")
        if args.print_args and argv is None:
            print(shlex.join([self.prog, *sys.argv[1:]]), file=sys.stderr)
        return args

    def _check(self, words: list[str]) -> None:
        """Refuse any wrong option, without asking for the arguments."""
        for action in self._actions:
            action.required = False
        args = self.parse_args(words)
        for settings, skip in self._groups:
            names = (f.name for f in dataclasses.fields(settings) if f.name not in skip)
            settings(**{name: getattr(args, name) for name in names})

    def _split(self, word: str, where: str) -> tuple[str, str | None]:
        name, equals, value = word.partition("=")
        name = name.strip().replace("_", "-")
        if name not in self._types:
            self.error(f"{where}this tool has no option {name}")
        return name, value if equals else None

    def _read_config(self, path: str) -> list[str]:
        words = []
        for number, line in read_lines(path):
            versions.check_heading(line, path)
            if line := line.partition("#")[0].strip():
                name, value = self._split(line, f"{path}:{number}: ")
                if name == "--config":
                    self.error(f"{path}:{number}: a config file cannot name another")
                words.append(f"{name}={'true' if value is None else value.strip()}")
        return words

    def error(self, message: str) -> NoReturn:
        raise PosteriaError(
            f"{message}.\n  {self.format_usage().strip()}\n  See {self.prog} --help."
        )


def options(settings: type[OptionsT], args: argparse.Namespace) -> OptionsT:
    """Collect the parsed values of the options that `Parser.add_options` added, if any."""
    names = (field.name for field in dataclasses.fields(settings))
    return settings(**{name: getattr(args, name) for name in names if hasattr(args, name)})


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return f"{Path(sys.argv[0]).name}: {level}{record.getMessage()}"


def run(main: Callable[[], None]) -> None:
    """Run a tool. Bad input becomes a message and exit status 1; only our bugs leave a trace."""
    console.use_utf8()
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log = logging.getLogger("posteria")
    log.addHandler(handler)
    log.addHandler(events.EventHandler(logging.WARNING))
    log.setLevel(logging.INFO)
    interruption.exit_on_signals()
    # Collecting garbage during imports and at exit is much of a short tool's time.
    gc.freeze()
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    try:
        main()
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Keep Python from flushing again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_BROKEN_PIPE)
    except Exception as error:
        interruption.exit_if_stopped()
        if interruption.is_out_of_memory(error):
            log.error("%s", interruption.OUT_OF_MEMORY)
        elif isinstance(error, PosteriaError):
            log.error("%s", error)
        elif isinstance(error, OSError):
            where = f"{error.filename}: " if error.filename else ""
            advice = "Check the path, its permissions and the free space."
            if isinstance(error, PermissionError) and os.name == "nt":
                advice = "Close it in ELAN or any other program, and check its permissions."
            log.error("%s%s. %s", where, error.strerror or error, advice)
        else:
            raise
        sys.exit(1)
