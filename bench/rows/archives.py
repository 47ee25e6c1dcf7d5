"""Writing an archive with its script, then reading it in order and through the script."""

import os

import kaldiio

from contest import Contest
from inputs import Inputs, largest_difference
from posteria import tables as our_tables
from posteria.base.arrays import Floats


def _contest(inputs: Inputs, method: int | None) -> Contest:
    features = inputs.features("train")
    codec = our_tables.compressed_matrix(method) if method else our_tables.MATRIX
    archive, script = (str(inputs.scratch / f"feats.{kind}") for kind in ("ark", "scp"))

    def ours() -> list[Floats]:
        with our_tables.write(f"ark,scp:{archive},{script}", codec) as put:
            for key, matrix in features.items():
                put(key, matrix)
        names = f"ark:{archive}", f"scp:{script}"
        return [matrix for name in names for _, matrix in our_tables.read(name, codec)]

    def theirs() -> list[Floats]:
        kaldiio.save_ark(archive, features, script, compression_method=method)
        readers = kaldiio.load_ark(archive), kaldiio.load_scp_sequential(script)
        return [matrix for reader in readers for _, matrix in reader]

    def tidy() -> None:
        """Replacing a file would make one side wait while the other's goes to the disk."""
        os.remove(archive)
        os.remove(script)

    # Two writers may round a value to neighbouring bytes.
    tolerance = 0.1 if method else 0
    return Contest(
        ours, {"kaldiio": theirs}, lambda _, a, b: largest_difference(a, b), tolerance, tidy
    )


def tables(inputs: Inputs) -> Contest:
    return _contest(inputs, None)


def tables_compressed(inputs: Inputs) -> Contest:
    return _contest(inputs, 2)
