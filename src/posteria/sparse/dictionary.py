"""A dictionary: atoms of context-stacked posteriors, each with the label of a word or a state.

On disk it is a Kaldi table of matrices. A key is a label, and its rows are that label's atoms.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posteria import tables
from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import normalised
from posteria.errors import PosteriaError, located
from posteria.sparse.coding import Coder, CodingOptions

PAUSE = "<pause>"


@dataclass(frozen=True)
class Dictionary:
    labels: list[str]
    starts: Ints  # each label's first atom, then the number of atoms
    atoms: Floats  # atoms x dimensions

    @classmethod
    def from_groups(cls, groups: Mapping[str, Floats]) -> "Dictionary":
        starts = np.cumsum([0, *map(len, groups.values())])
        return cls(list(groups), starts, np.concatenate(list(groups.values()), dtype=np.float32))

    @property
    def groups(self) -> dict[str, Floats]:
        return dict(zip(self.labels, np.split(self.atoms, self.starts[1:-1]), strict=True))

    @classmethod
    def read(cls, rspecifier: str) -> "Dictionary":
        groups = dict(tables.lookup(rspecifier, tables.MATRIX))
        if not groups:
            raise PosteriaError(f"{rspecifier}: the dictionary is empty. Add a matrix per label.")
        dimension = next(iter(groups.values())).shape[1]
        for label, atoms in groups.items():
            with located(f'{rspecifier}: key "{label}"'):
                if atoms.size == 0 or not np.isfinite(atoms).all():
                    raise PosteriaError("it is empty, or holds NaN or infinity. Correct it.")
                if atoms.shape[1] != dimension:
                    raise PosteriaError(
                        f"it has {atoms.shape[1]} columns, and the first matrix {dimension}. "
                        "Write one atom per row, all of one size."
                    )
        return cls.from_groups(groups)

    def write(self, wspecifier: str) -> None:
        tables.convert(self.groups.items(), wspecifier, tables.MATRIX, lambda _, atoms: atoms)

    def stacked(self, posteriors: Floats, coding: CodingOptions) -> Floats:
        """Stack each frame with as many neighbours as the atoms' size shows that they have."""
        width, rest = divmod(self.atoms.shape[1], posteriors.shape[1])
        if rest or width % 2 == 0:
            raise PosteriaError(
                f"atoms of {self.atoms.shape[1]} values are no odd number of frames of "
                f"{posteriors.shape[1]} posteriors. Use the dictionary's own estimator."
            )
        return coding.stacked(posteriors, width // 2)

    def sums(self, values: Floats) -> Floats:
        """Add up frames x atoms to frames x labels."""
        return np.add.reduceat(values, self.starts[:-1], axis=1)

    def posteriors(self, codes: Floats) -> Floats:
        """Return each label's share of a frame's code. A code of zeros favours none."""
        weights = self.sums(np.abs(codes))
        return normalised(weights + ~weights.any(axis=1, keepdims=True), "l1")


@dataclass(frozen=True)
class Recoder:
    """Turns posteriors into sparse posteriors of a dictionary's labels, or into the codes."""

    dictionary: Dictionary
    coding: CodingOptions
    gives_codes: bool = False

    @cached_property
    def _coder(self) -> Coder:
        return Coder(self.dictionary.atoms, self.coding, self.dictionary.starts)

    def outputs(self, features: Floats) -> Floats:
        if len(features) == 0:
            return features
        codes = self._coder.codes(self.dictionary.stacked(features, self.coding))
        return (codes if self.gives_codes else self.dictionary.posteriors(codes)).astype(np.float32)
