"""The sparse HMM's lexical model (Dighe et al., 2016, section 3).

A state explains a frame z of K values as its atoms D times a code a, plus Gaussian noise of
variance v. Each of the code's N entries has a Laplace prior of weight w. The score is the log of
equation 3, with the integrand at the recovered code in place of the integral:

    - |z - a D|^2 / 2v - K/2 log(2 pi v) - w |a|_1 + N log(w / 2)

A code that cannot be negative has log(w) in the last term. N is the size of the largest
dictionary for every state, as if the others had unused atoms: densities over different numbers of
dimensions do not compare.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.sparse.coding import Coder, CodingOptions
from posteria.sparse.dictionary import Dictionary

NO_DICTIONARY = -1


@dataclass(frozen=True)
class SparseHmm:
    dictionary: Dictionary
    coding: CodingOptions
    state_labels: Ints  # an index into the dictionary's labels, or NO_DICTIONARY
    dimension: int  # of one frame of posteriors
    variances: Floats  # by label, like the next
    weights: Floats
    lm_weight: float
    with_slack: bool = False

    @cached_property
    def _coders(self) -> list[Coder]:
        return [Coder(atoms, self.coding) for atoms in self.dictionary.groups.values()]

    @cached_property
    def _joint_coder(self) -> Coder:
        return Coder(self.dictionary.atoms, self.coding, self.dictionary.starts)

    def fits(self, frames: Floats, labels: Ints) -> Floats:
        """Return the squared error and the l1 norm of each code, as 2 x stacked frames x labels.

        The group solvers code over all atoms at once. A label then has only its part of that code.
        Most have none and would all tie, so `with_slack` adds the frame's energy times their slack.
        """
        starts, fits = self.dictionary.starts, np.empty((2, len(frames), len(labels)), np.float32)
        is_joint = self.coding.solver in ("group", "chilasso")
        joint = self._joint_coder.codes(frames) if is_joint else None
        energies = np.einsum("ij,ij->i", frames, frames)
        for column, label in enumerate(labels):
            coder = self._coders[label]
            codes = (
                coder.codes(frames)
                if joint is None
                else joint[:, starts[label] : starts[label + 1]]
            )
            # Expanding the square is far cheaper than making the reconstruction.
            gains = np.einsum("ij,ij->i", codes, 2 * frames @ coder.atoms.T - codes @ coder.gram)
            fits[:, :, column] = np.maximum(energies - gains, 0), np.abs(codes).sum(axis=1)
        if joint is not None and self.with_slack:
            fits[0] += energies[:, None] * self._joint_coder.slacks(frames, joint)[:, labels]
        return fits

    def scores(self, posteriors: Floats, states: Ints) -> Floats:
        labels, columns = np.unique(self.state_labels[states], return_inverse=True)
        known = labels[labels != NO_DICTIONARY]
        errors, norms = self.fits(self.dictionary.stacked(posteriors, self.coding), known)
        v, w = self.variances[known], self.weights[known]
        size, num_atoms = self.dictionary.atoms.shape[1], np.diff(self.dictionary.starts).max()
        scores = -errors / (2 * v) - size / 2 * np.log(2 * np.pi * v)
        scores += num_atoms * np.log(w / 2 if self.coding.signed else w) - w * norms
        if len(known) < len(labels):
            # A state without atoms can still be passed, but never fits better than another.
            scores = np.column_stack([scores.min(axis=1, initial=0) - self.lm_weight, scores])
        return scores[:, columns].astype(np.float32)

    def with_estimates(self, sums: Floats, sharing: float) -> "SparseHmm":
        """Estimate the model from each label's frames, summed squared error and summed l1 norm.

        The likeliest v is the mean squared error over K, and the likeliest w is N over the mean
        norm. Each of those means is moved by `sharing` of the way to that of all frames.
        """
        overall = np.maximum(sums[:, 1:].sum(axis=0) / sums[:, 0].sum(), 1e-6)
        # One made-up typical frame keeps a label with no frames, or no error, finite.
        own = (sums[:, 1:] + overall) / (sums[:, :1] + 1)
        error, norm = ((1 - sharing) * own + sharing * overall).T
        size, num_atoms = self.dictionary.atoms.shape[1], np.diff(self.dictionary.starts).max()
        # A frame's own state gives an error term of K/2, and its rivals several times that.
        return dataclasses.replace(
            self, variances=error / size, weights=num_atoms / norm, lm_weight=4.0 * size
        )
