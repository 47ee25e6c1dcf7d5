"""One way to call every solver: frames in, codes out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import POSTERIOR_FLOOR, normalised, splice
from posteria.base.options import Options, option
from posteria.errors import PosteriaError
from posteria.sparse import groups, kl, lasso

SOLVERS = ("kl", "lasso", "group", "chilasso")
# The Gram matrix of this many atoms takes 4 GB.
_MAX_GRAM_ATOMS = 2**15
_KL_PRUNE = 3e-4


@dataclass(frozen=True)
class CodingOptions(Options):
    solver: str = option("lasso", "KL or Euclidean; the last two select groups", choices=SOLVERS)
    penalty: float = option(0.1, "penalty on the l1 norm of a code; not for group", low=0, high=1e6)
    group_penalty: float = option(0.1, "penalty on the l2 norm of each group", low=0, high=1e6)
    window: int = option(5, "frames that share their groups in chilasso", low=1, high=10000)
    signed: bool = option(False, "let Euclidean codes be negative")
    tolerance: float = option(1e-4, "tolerance of the optimality test", low=1e-7, high=1)
    prune: float = option(
        -1.0, f"posteriors below this count as 0; -1 is {_KL_PRUNE} for kl, else 0", low=-1, high=1
    )
    roots: bool = option(False, "code the posteriors' square roots; helps all but kl")
    degree: float = option(
        2.0, "degree of the roots of posteriors; 4 lets rare classes count for more", low=1, high=64
    )
    weighted: bool = option(False, "scale each group's penalty by the norm of its atoms")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prune < 0:  # settled here, so that a model stores the value it was trained with
            object.__setattr__(self, "prune", _KL_PRUNE if self.solver == "kl" else 0.0)

    def stacked(self, posteriors: Floats, context: int) -> Floats:
        """Return the frames that atoms are learned from, and that are then coded over them."""
        if self.prune:
            posteriors = posteriors * (posteriors >= self.prune)
        if self.roots:
            posteriors = np.sqrt(posteriors)
            if self.degree != 2:  # square roots have length 1 by themselves
                posteriors = normalised(posteriors ** np.float32(2 / self.degree), "l2")
        return splice(posteriors, context, context)


@dataclass(frozen=True)
class Coder:
    """Codes frames over fixed atoms. Threads may share it."""

    atoms: Floats  # atoms x dimensions
    options: CodingOptions
    starts: Ints | None = None  # of each group, then the number of atoms; by default one group

    @cached_property
    def gram(self) -> Floats:
        if len(self.atoms) > _MAX_GRAM_ATOMS:
            raise PosteriaError(
                f"{len(self.atoms)} atoms are more than the Euclidean solvers take at once "
                f"({_MAX_GRAM_ATOMS}). Learn a smaller dictionary."
            )
        return self.atoms @ self.atoms.T

    @cached_property
    def _mixture(self) -> tuple[Floats, Floats]:
        """The components of `kl.mixture_weights`, and what each atom was divided by."""
        if (self.atoms < 0).any():
            raise PosteriaError(
                "the KL solver needs atoms without negative values. "
                "Use exemplars, means or NMF, or a Euclidean solver."
            )
        # The floor keeps the divergence finite for a frame that no atom covers.
        atoms = np.maximum(self.atoms, POSTERIOR_FLOOR)
        scales = atoms.sum(axis=1) + self.options.penalty
        return atoms / scales[:, None], scales

    @cached_property
    def _groups(self) -> tuple[Ints, int, float, Floats]:
        """The groups' starts, the window, the l1 penalty and the penalty of each group."""
        options = self.options
        starts = np.array([0, len(self.atoms)]) if self.starts is None else self.starts
        weights = np.ones(len(starts) - 1)
        if options.weighted:
            # Many similar atoms can share a code among them, which shortens it.
            weights[:] = [np.linalg.norm(own, 2) for own in np.split(self.atoms, starts[1:-1])]
            weights /= weights.mean() or 1
        shape = (1, 0.0) if options.solver == "group" else (options.window, float(options.penalty))
        return starts, *shape, options.group_penalty * weights

    def codes(self, frames: Floats) -> Floats:
        """Return the code of each frame, as frames x atoms."""
        frames, options = np.ascontiguousarray(frames, self.atoms.dtype), self.options
        if options.solver == "kl":
            components, scales = self._mixture
            return kl.mixture_weights(components, frames, options.tolerance) / scales
        products = frames @ self.atoms.T
        codes, penalty = np.zeros_like(products), float(options.penalty)
        rest = options.signed, options.tolerance, codes
        if options.solver == "lasso":
            lasso.solve_each(self.gram, products, frames.shape[1], penalty, *rest)
        else:
            groups.solve_windows(self.gram, products, *self._groups, *rest)
        return codes

    def slacks(self, frames: Floats, codes: Floats) -> Floats:
        """Return how far each group is from entering a group solver's codes, as frames x groups.

        It would enter if its penalty were less by this share. So that is 0 for one in use.
        """
        starts, window, penalty, limits = self._groups
        pull = (frames - codes @ self.atoms) @ self.atoms.T
        excess = np.maximum((np.abs(pull) if self.options.signed else pull) - penalty, 0)
        firsts = np.arange(0, len(frames), window)
        sizes = np.diff(firsts, append=len(frames))
        squares = np.add.reduceat(np.add.reduceat(excess**2, starts[:-1], axis=1), firsts)
        lengths = np.sqrt(squares / sizes[:, None])
        shares = np.divide(lengths, limits, out=np.ones_like(lengths), where=limits > 0)
        return np.maximum(1 - shares, 0).repeat(sizes, axis=0)

    def errors(self, frames: Floats, codes: Floats) -> Floats:
        """Return what the codes leave of each frame.

        That is the KL divergence, or half the squared error.
        """
        if self.options.solver == "kl":
            components, scales = self._mixture
            model = np.maximum((codes * scales) @ components, 1e-30)
            return (frames * np.log(np.maximum(frames, 1e-30) / model) - frames + model).sum(axis=1)
        residuals = frames - codes @ self.atoms
        return np.einsum("ij,ij->i", residuals, residuals) / 2
