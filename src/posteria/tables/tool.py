"""The command line that the plain copying tools share."""

from typing import Any

from posteria import cli, tables


def copy(doc: str | None, codec: tables.Codec[Any]) -> None:
    parser = cli.Parser(doc)
    parser.add_argument("input", help="input table")
    parser.add_argument("output", help="output table")
    args = parser.parse()
    tables.convert(tables.read(args.input, codec), args.output, codec, lambda _, value: value)
