"""Reading tables, in order or by key."""

import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import Any, Generic, TypeVar

import numpy as np

from posteria.base.reading import decode_lines, split_key
from posteria.errors import PosteriaError, located
from posteria.tables import specifiers
from posteria.tables.objects import TOKENS, Codec
from posteria.tables.streams import Reopener, Source, open_input

T = TypeVar("T")
log = logging.getLogger(__name__)

_MAX_KEY_BYTES = 4096
_PLAIN_KEY = re.compile(rb"([!-~]{1,%d}) " % _MAX_KEY_BYTES)


def read_object(name: str, codec: Codec[T], opener: Callable[[str], Any] = open_input) -> T:
    """Read one object from a file, an offset or a pipe, with an optional range."""
    name, selection = specifiers.split_range(name)
    with opener(name) as stream:
        value = codec.read(Source(stream))
    if selection is None:
        return value
    if not isinstance(value, np.ndarray):
        raise PosteriaError(f"the range [{selection}] applies only to matrices and vectors.")
    return specifiers.select(value, selection)  # type: ignore[return-value]


def _read_key(source: Source) -> str | None:
    if plain := source.take(_PLAIN_KEY):
        return plain[1].decode()
    key, byte = source.read_word(_MAX_KEY_BYTES), source.peek(1)
    if not key and not byte:
        return None
    if not byte:
        raise PosteriaError(
            f'the archive ends inside the key "{key.decode(errors="replace")}". Write it again.'
        )
    try:
        text = key.decode().removeprefix("\ufeff")
    except UnicodeDecodeError:
        text = ""
    if not text or not byte.isspace():
        raise PosteriaError(
            f"expected a key at byte {source.position - len(key)} but found "
            f"{(key + byte)[:30]!r}. Check that this is an archive."
        )
    if byte in b" \t":
        source.read(1)
    return text


def _lines(name: str) -> Iterator[tuple[int, str, str]]:
    """Yield (line number, key, rest of the line)."""
    key = None
    try:
        with open_input(name) as stream:
            for number, line in decode_lines(stream, name):
                key, rest = split_key(line)
                yield number, key, rest
    except UnicodeError as error:
        raise PosteriaError(f"{name}: its text is damaged ({error}). Save it as UTF-8.") from None
    except PosteriaError as error:
        raise PosteriaError(f'{error} The last key read was "{key}".' if key else error) from None


def _archive(name: str, codec: Codec[T]) -> Iterator[tuple[str, T]]:
    if codec is TOKENS:
        # People type these, so they get the same care as any other text file.
        yield from ((key, rest.split()) for _, key, rest in _lines(name))  # type: ignore[misc]
        return
    where = "before the first key"
    try:
        with open_input(name) as stream:
            source = Source(stream)
            while (key := _read_key(source)) is not None:
                where = f'key "{key}" at byte {source.position}'
                value = codec.read(source)
                where = f'after key "{key}"'
                yield key, value
    except PosteriaError as error:
        raise PosteriaError(f"{name}: {where}: {error}") from None


def read_script(name: str) -> Iterator[tuple[int, str, str]]:
    """Yield (line number, key, file name) from a script file."""
    for number, key, entry in _lines(name):
        if not entry:
            raise PosteriaError(f'{name}:{number}: key "{key}" has no file name after it. Add one.')
        yield number, key, entry


def read(rspecifier: str, codec: Codec[T]) -> Iterator[tuple[str, T]]:
    """Stream a table's entries. With the p flag, what cannot be read is skipped with a warning."""
    table = specifiers.parse(rspecifier, writing=False)

    def skip_or_raise(error: PosteriaError) -> None:
        if not table.permissive:
            raise error from None
        log.warning("skipped, as the p flag allows: %s", error)

    if table.archive is not None:
        try:
            yield from _archive(table.archive, codec)
        except PosteriaError as error:
            skip_or_raise(error)
    elif table.script is not None:
        with closing(Reopener()) as opener:
            for number, key, entry in read_script(table.script):
                try:
                    value = read_object(entry, codec, opener)
                except PosteriaError as error:
                    skip_or_raise(PosteriaError(f'{table.script}:{number}: key "{key}": {error}'))
                else:
                    yield key, value


def count(rspecifier: str) -> int | None:
    """Return the number of entries, if a script file on disk tells it cheaply."""
    script = specifiers.parse(rspecifier, writing=False).script
    return sum(1 for _ in read_script(script)) if script and os.path.isfile(script) else None


class Script(Mapping[str, T], Generic[T]):
    """A script file's objects by key, read when asked for. Threads may share one."""

    def __init__(self, name: object, entries: Mapping[str, str], codec: Codec[T]) -> None:
        self._name, self._entries, self._codec = name, entries, codec

    def __getitem__(self, key: str) -> T:
        with located(f'{self._name}: key "{key}"'):
            return read_object(self._entries[key], self._codec)

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


def _unique(name: str, entries: Iterator[tuple[str, T]]) -> dict[str, T]:
    table: dict[str, T] = {}
    for key, value in entries:
        if key in table:
            raise PosteriaError(f'{name}: key "{key}" occurs twice. Remove or rename one.')
        table[key] = value
    return table


def lookup(rspecifier: str, codec: Codec[T]) -> Mapping[str, T]:
    """Open a table for reading by key.

    A script's objects stay on disk; an archive is read into memory.
    """
    table = specifiers.parse(rspecifier, writing=False)
    if table.script is None or table.permissive:
        return _unique(rspecifier, read(rspecifier, codec))
    entries = ((key, entry) for _, key, entry in read_script(table.script))
    return Script(table.script, _unique(rspecifier, entries), codec)
