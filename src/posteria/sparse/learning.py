"""Learning one label's atoms from its frames (Dighe et al., 2016, sections 3 and 4.2).

The first three methods minimise |frames - codes @ atoms|^2 / 2 + penalty * sum |codes| over
atoms no longer than 1. Without that bound, longer atoms would make the penalty vanish.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.numerics import POSTERIOR_FLOOR, normalised
from posteria.base.options import Options, option
from posteria.sparse.coding import Coder, CodingOptions

Learner = Callable[[Floats, Floats, CodingOptions, np.random.Generator], Iterator[Floats]]
"""From (frames, first atoms, how to code, random numbers) to the atoms after each pass."""

_ONLINE_BATCH, _MOD_SWEEPS, _NMF_UPDATES = 128, 10, 10


def _sweep(atoms: Floats, code_products: Floats, frame_products: Floats) -> None:
    """Solve for each atom in turn, in place, given codes.T @ codes and codes.T @ frames."""
    for j in np.flatnonzero(code_products.diagonal() > 0):
        atom = atoms[j] + (frame_products[j] - code_products[j] @ atoms) / code_products[j, j]
        atoms[j] = atom / max(1.0, float(np.sqrt(atom @ atom)))


def _revive(atoms: Floats, frames: Floats, codes: Floats) -> None:
    """Put the worst-coded frames in place of atoms that no code uses, which costs nothing."""
    if len(unused := np.flatnonzero(~codes.any(axis=0))[: len(frames)]):
        errors = np.square(frames - codes @ atoms).sum(axis=1)
        atoms[unused] = normalised(frames[np.argsort(-errors)[: len(unused)]], "l2")


def mod(
    frames: Floats, atoms: Floats, coding: CodingOptions, rng: np.random.Generator
) -> Iterator[Floats]:
    """Learn by the method of optimal directions: all codes, then all atoms (algorithm 1)."""
    while True:
        codes, atoms = Coder(atoms, coding).codes(frames), atoms.copy()
        products = codes.T @ codes, codes.T @ frames
        for _ in range(_MOD_SWEEPS):
            _sweep(atoms, *products)
        _revive(atoms, frames, codes)
        yield atoms


def online(
    frames: Floats, atoms: Floats, coding: CodingOptions, rng: np.random.Generator
) -> Iterator[Floats]:
    """Learn atoms anew after every batch, from running sums (Mairal et al., 2010)."""
    code_products, frame_products = np.zeros((len(atoms),) * 2, atoms.dtype), np.zeros_like(atoms)
    num_batches, step = -(-len(frames) // _ONLINE_BATCH), 0
    while True:
        atoms, seen = atoms.copy(), np.empty((len(frames), len(atoms)), atoms.dtype)
        for rows in np.array_split(rng.permutation(len(frames)), num_batches):
            seen[rows] = codes = Coder(atoms, coding).codes(frames[rows])
            # Early codes were made with poor atoms, so they fade.
            step += 1
            keep = (1 - 1 / step) ** 4
            code_products = keep * code_products + codes.T @ codes
            frame_products = keep * frame_products + codes.T @ frames[rows]
            _sweep(atoms, code_products, frame_products)
        _revive(atoms, frames, seen)
        yield atoms


def ksvd(
    frames: Floats, atoms: Floats, coding: CodingOptions, rng: np.random.Generator
) -> Iterator[Floats]:
    """Learn by K-SVD (Aharon et al., 2006).

    Each atom and its codes become the best rank-one fit to what the other atoms leave of the frames
    that use it.

    Power iterations find that fit. They keep the l1 penalty on the codes: K-SVD was made for a
    fixed number of atoms per frame, and without either limit its atoms drift.
    """
    while True:
        codes, atoms = Coder(atoms, coding).codes(frames), atoms.copy()
        residuals = frames - codes @ atoms
        for j in np.flatnonzero(codes.any(axis=0)):
            users = np.flatnonzero(codes[:, j])
            weights = codes[users, j]
            rest = residuals[users] + np.outer(weights, atoms[j])
            for _ in range(2):
                if weights.any():
                    atoms[j] = normalised(weights[None] @ rest, "l2")[0]
                weights = rest @ atoms[j]
                weights -= weights.clip(-coding.penalty if coding.signed else None, coding.penalty)
            residuals[users] = rest - np.outer(weights, atoms[j])
        _revive(atoms, frames, codes)
        yield atoms


def nmf(
    frames: Floats, atoms: Floats, coding: CodingOptions, rng: np.random.Generator
) -> Iterator[Floats]:
    """Learn by multiplicative updates for the KL divergence (Lee and Seung, 2001).

    The atoms sum to 1. An l1 penalty then only scales the codes, so none is needed.
    """
    # These updates cannot move a zero, so each atom starts with a little of the mean.
    atoms = normalised(atoms, "l1") + 0.1 * normalised(frames.mean(axis=0, keepdims=True), "l1")
    atoms = normalised(np.maximum(atoms, POSTERIOR_FLOOR), "l1")
    # The floors keep single precision from turning denormal, which is slow.
    codes = np.maximum(normalised(frames @ atoms.T, "l1") * frames.sum(axis=1)[:, None], 1e-12)
    while True:
        for _ in range(_NMF_UPDATES):
            ratios = frames / (codes @ atoms)
            codes, atoms = codes * (ratios @ atoms.T), atoms * (codes.T @ ratios)
            codes = np.maximum(codes, 1e-12)
            atoms = np.maximum(normalised(atoms, "l1"), POSTERIOR_FLOOR)
        yield atoms


LEARNERS: dict[str, Learner] = {"mod": mod, "online": online, "ksvd": ksvd, "nmf": nmf}


@dataclass(frozen=True)
class DictionaryOptions(Options):
    method: str = option(
        "online",
        "frames as they are, their mean, or learned",
        choices=("exemplars", "means", *LEARNERS),
    )
    context: int = option(0, "frames stacked on each side", low=0, high=1000)
    atoms: int = option(20, "most atoms for each label; 0 for --percent of its frames", low=0)
    percent: float = option(100.0, "with --atoms=0, atoms for each 100 frames", low=0, high=100)
    passes: int = option(5, "passes of dictionary learning", low=1)
    norm: str = option(
        "l2", "scale atoms to length 1, to sum 1, or not", choices=("l2", "l1", "none")
    )
    seed: int = option(0, "seeds the choice and the order of frames", low=0)


def _spread_out(frames: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw frames to start from, each by its squared distance from those before (k-means++)."""
    units = normalised(frames, "l2")
    chosen, distances = [], np.ones(len(frames))
    for _ in range(count):
        chosen.append(rng.choice(len(frames), p=distances / distances.sum()))
        distances = np.minimum(distances, np.maximum(1 - units @ units[chosen[-1]], 1e-9))
    return units[chosen]


def learn_atoms(frames: Floats, options: DictionaryOptions, coding: CodingOptions) -> Floats:
    """Learn one label's atoms from its stacked frames."""
    rng, share = np.random.default_rng(options.seed), len(frames) * options.percent / 100
    count = min(options.atoms or max(round(share), 1), len(frames))
    if options.method == "means":
        atoms = frames.mean(axis=0, keepdims=True)
    elif options.method == "exemplars":
        atoms = frames[np.sort(rng.choice(len(frames), count, replace=False))]
    else:
        lasso = dataclasses.replace(coding, solver="lasso")
        passes = LEARNERS[options.method](frames, _spread_out(frames, count, rng), lasso, rng)
        atoms = next(itertools.islice(passes, options.passes - 1, None))
    return normalised(atoms, options.norm)
