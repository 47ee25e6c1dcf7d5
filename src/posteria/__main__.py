"""The `posteria` command: run any tool from bin/, or lay out the recipes for editing."""

import os
import shlex
import sys
from pathlib import Path

from posteria import cli, tools
from posteria.errors import PosteriaError

# On PATH these names would clash with the shell's own, or with common programs.
_SHORT_NAMES = {
    "align": "align-audio",
    "check": "check-transcripts",
    "elan": "install-recognizer",
    "evaluate": "evaluate-model",
    "export": "export-model",
    "index": "index-audio",
    "info": "show-model",
    "plot": "plot-entry",
    "search": "search-index",
    "segment": "segment-audio",
    "train": "train-model",
}
_HELP = """\
usage: posteria COMMAND [options] ARGUMENTS

Train a speech recogniser on a little transcribed speech, and use it.

To train:
  posteria train CORPUS MODEL

CORPUS is a folder of recordings, with an ELAN, TextGrid, SRT, VTT or text file
beside each. MODEL is the folder to write.

For single words or commands, a few clips of each are enough:
  posteria enroll EXAMPLES MODEL      EXAMPLES has a folder for each word

To find the speech in recordings, and who speaks, with no model:
  posteria segment AUDIO...

To use a model:
  posteria transcribe MODEL AUDIO...  print the words of recordings
  posteria transcribe --tier TIER MODEL FILE.eaf
                                      fill its empty annotations
  posteria align MODEL AUDIO TEXT     find the times of known words
  posteria check MODEL SET            find wrong transcripts
  posteria evaluate MODEL SET         count its errors on corrected files
  posteria export MODEL DIR           copy it out of its work dir
  posteria elan MODEL                 make it a recognizer inside ELAN
  posteria info MODEL                 say what it is

To search recordings that have no transcript:
  posteria index MODEL AUDIO... INDEX store what a search needs
  posteria search INDEX WORDS...      find words, phrases or -suffixes
  posteria search INDEX --example WAV find a spoken word

To go further:
  posteria init DIR                   lay out the recipes, to run and to edit
  posteria tools                      list the tools that recipes are made of
  posteria TOOL [options] ARGUMENTS   run one of them
  posteria plot TABLE KEY PNG         draw an entry of a Kaldi table
  posteria --version

Every command and recipe has --help."""


def _init(arguments: list[str]) -> None:
    parser = cli.Parser("Copy the recipes and their steps to a folder, for running and editing.")
    parser.prog = "posteria init"
    parser.add_argument("dir", type=Path, help="folder to create or add to")
    tools.lay_out(target := parser.parse(arguments).dir)
    print(f"Next: {shlex.quote(str(target / 'egs/quickstart/run.sh'))}")


def _command() -> None:
    name, *arguments = sys.argv[1:] or ["--help"]
    if name in ("-h", "--help"):
        print(_HELP)
    elif name == "--version":
        from importlib.metadata import version

        print("posteria", version("posteria"))
    elif name == "init":
        _init(arguments)
    elif name == "recognizer":  # ELAN's extensions folder holds this name
        from posteria.api.recognizer import recognise_for_elan

        recognise_for_elan()
    elif name == "tools":
        print("Run any of these as posteria TOOL. Each has --help.", *tools.listing(), sep="\n")
    else:
        raise PosteriaError(
            f'there is no tool "{name}". See posteria --help, or posteria tools for them all.'
        )


def main() -> None:
    name = _SHORT_NAMES.get(sys.argv[1], sys.argv[1]) if sys.argv[1:] else ""
    if tool := tools.installed().get(name):
        # A pipe in a table specifier may name other tools.
        folders = [str(tool.parent), os.path.dirname(sys.executable), *os.get_exec_path()]
        os.environ["PATH"] = os.pathsep.join(folders)
        del sys.argv[0]
        tools.launch(f"bin/{name}")
    else:
        sys.argv[0] = "posteria"  # for messages, however it was started
        cli.run(_command)


if __name__ == "__main__":
    main()
