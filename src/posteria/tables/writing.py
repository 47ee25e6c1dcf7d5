"""Writing tables."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from posteria.errors import PosteriaError, located
from posteria.tables import specifiers
from posteria.tables.objects import Codec
from posteria.tables.reading import read_script
from posteria.tables.streams import open_output

S = TypeVar("S")
T = TypeVar("T")
log = logging.getLogger(__name__)


def _encode(value: T, codec: Codec[T], text: bool) -> bytes:
    return codec.text(value).encode() if text else codec.binary(value)


def write_object(name: str, value: T, codec: Codec[T], *, text: bool = False) -> None:
    """Write one object to a file or a pipe."""
    with open_output(name) as stream:
        stream.write(_encode(value, codec, text))


@contextmanager
def _to_listed_files(
    table: specifiers.Specifier, codec: Codec[T]
) -> Iterator[Callable[[str, T], None]]:
    names = {key: entry for _, key, entry in read_script(str(table.script))}

    def put(key: str, value: T) -> None:
        if key in names:
            write_object(names[key], value, codec, text=table.text)
        elif not table.permissive:
            raise PosteriaError("the script names no file for it. Add a line, or write ark,scp.")

    yield put


@contextmanager
def _to_archive(table: specifiers.Specifier, codec: Codec[T]) -> Iterator[Callable[[str, T], None]]:
    with ExitStack() as stack:
        # Opened first and so closed last: a script never points into a missing archive.
        script = stack.enter_context(open_output(table.script)) if table.script else None
        archive = stack.enter_context(open_output(str(table.archive)))
        position, is_awaited = 0, not archive.seekable()

        def put(key: str, value: T) -> None:
            nonlocal position
            head, body = f"{key} ".encode(), _encode(value, codec, table.text)
            try:
                archive.write(head)
                archive.write(body)
                if is_awaited:
                    archive.flush()
            except BrokenPipeError:
                if table.archive == "-":
                    raise
                raise PosteriaError(
                    "the command stopped reading. Run it alone to see why."
                ) from None
            if script:
                script.write(f"{key} {table.archive}:{position + len(head)}\n".encode())
            position += len(head) + len(body)

        yield put


@contextmanager
def write(wspecifier: str, codec: Codec[T]) -> Iterator[Callable[[str, T], None]]:
    """Give a function that adds (key, object) to a table. Files appear when the block ends."""
    table = specifiers.parse(wspecifier, writing=True)
    last_key = None

    def checked_put(key: str, value: T) -> None:
        nonlocal last_key
        try:
            if key.encode().split() != [key.encode()]:
                raise PosteriaError("a key cannot be empty or hold white space. Rename it.")
            put(key, value)
        except PosteriaError as error:
            raise PosteriaError(f'{wspecifier}: key "{key}": {error}') from None
        last_key = key

    with ExitStack() as stack:
        put = stack.enter_context(
            (_to_archive if table.archive else _to_listed_files)(table, codec)
        )
        yield checked_put
        with located(f'{wspecifier}: after key "{last_key}"' if last_key else wspecifier):
            stack.close()


def convert(
    entries: Iterable[tuple[str, S]],
    wspecifier: str,
    codec: Codec[T],
    function: Callable[[str, S], T | None],
) -> None:
    """Write function(key, object) for each entry, which is the loop of a table tool.

    A result of None skips the entry. Writing nothing at all is an error.
    """
    written = skipped = 0
    with write(wspecifier, codec) as put:
        for key, value in entries:
            with located(f'key "{key}"'):
                result = function(key, value)
            if result is None:
                skipped += 1
            else:
                put(key, result)
                log.debug('wrote "%s"', key)
                written += 1
        if not written:
            cause = f"all {skipped} entries were skipped" if skipped else "the input table is empty"
            raise PosteriaError(f"nothing to write: {cause}. Check the step that made the input.")
    log.info("wrote %d entries%s", written, f", skipped {skipped}" if skipped else "")
