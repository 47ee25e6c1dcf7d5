"""Kaldi tables: streams of (key, object), named by rspecifiers and wspecifiers."""

from posteria.tables.objects import (
    DOUBLE_MATRIX,
    INT,
    INT_VECTOR,
    MATRIX,
    POSTERIOR,
    TOKENS,
    VECTOR,
    Codec,
    compressed_matrix,
)
from posteria.tables.reading import Script, count, lookup, read, read_object, read_script
from posteria.tables.specifiers import is_table
from posteria.tables.writing import convert, write, write_object

__all__ = [
    "DOUBLE_MATRIX",
    "INT",
    "INT_VECTOR",
    "MATRIX",
    "POSTERIOR",
    "TOKENS",
    "VECTOR",
    "Codec",
    "Script",
    "compressed_matrix",
    "convert",
    "count",
    "is_table",
    "lookup",
    "read",
    "read_object",
    "read_script",
    "write",
    "write_object",
]
