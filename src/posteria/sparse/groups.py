"""The group Lasso and C-HiLasso (Sprechmann et al., 2011), for a window of frames at a time.

With Z the window's frames, A their codes and A_g the columns of group g, it minimises

    |Z - A atoms|^2 / 2 + penalty * sum |A| + sum_g group_penalty_g |A_g|,

where the first and last norms are Euclidean over all entries. So the frames of a window share
their active groups, and each has its own atoms within them. One frame and no `penalty` is the
group Lasso. Groups are let in one by one, and accelerated proximal descent solves for them alone.
"""

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled

_MAX_STEPS, _STEPS_PER_TEST = 100_000, 8


@compiled(fastmath=True, error_model="numpy")
def _shrunk(value: float, amount: float, signed: bool) -> float:
    return max(value - amount, 0.0) + (min(value + amount, 0.0) if signed else 0.0)


@compiled(fastmath=True, error_model="numpy")
def _violations(
    codes: Floats, pull: Floats, starts: Ints, penalties: tuple[float, Floats], signed: bool
) -> Floats:
    """Return how far 0 lies from each group's subgradients. `pull` is minus the gradient."""
    penalty, group_penalties = penalties
    violations = np.empty(len(starts) - 1)
    for g in range(len(violations)):
        length = excess = 0.0
        for t in range(len(codes)):
            for j in range(starts[g], starts[g + 1]):
                length += codes[t, j] ** 2
        length = np.sqrt(length)
        for t in range(len(codes)):
            for j in range(starts[g], starts[g + 1]):
                code = codes[t, j]
                if code == 0:
                    excess += _shrunk(pull[t, j], penalty, signed) ** 2
                else:
                    held = penalty * np.sign(code) + group_penalties[g] * code / length
                    excess += (pull[t, j] - held) ** 2
        violations[g] = np.sqrt(excess) - (0.0 if length else group_penalties[g])
    return violations


@compiled(fastmath=True, error_model="numpy")
def _descend(
    gram: Floats,
    products: Floats,
    starts: Ints,
    penalties: tuple[float, Floats],
    signed: bool,
    tolerance: float,
    codes: Floats,
) -> None:
    """Run FISTA in place, restarting its momentum whenever that points uphill."""
    # No eigenvalue exceeds the greatest absolute row sum. Each group takes the step that its own
    # rows allow.
    sums = np.abs(gram).sum(axis=1)
    ahead, new, momentum = codes.copy(), np.empty_like(codes), 1.0
    rates = [1 / max(sums[starts[g] : starts[g + 1]].max(), 1e-30) for g in range(len(starts) - 1)]
    for step in range(_MAX_STEPS):
        if step % _STEPS_PER_TEST == 0:
            pull = products - codes @ gram
            if _violations(codes, pull, starts, penalties, signed).max() <= tolerance:
                return
        fitted, uphill = ahead @ gram, 0.0
        for g, rate in enumerate(rates):
            length = 0.0
            for t in range(len(codes)):
                for j in range(starts[g], starts[g + 1]):
                    moved = ahead[t, j] + rate * (products[t, j] - fitted[t, j])
                    new[t, j] = _shrunk(moved, rate * penalties[0], signed)
                    length += new[t, j] ** 2
            keep = max(0.0, 1 - rate * penalties[1][g] / np.sqrt(length)) if length else 0.0
            for t in range(len(codes)):
                for j in range(starts[g], starts[g + 1]):
                    new[t, j] *= keep
                    uphill += (ahead[t, j] - new[t, j]) * (new[t, j] - codes[t, j]) / rate
        previous = 1.0 if uphill > 0 else momentum
        momentum = (1 + np.sqrt(1 + 4 * previous**2)) / 2
        for t in range(len(codes)):
            for j in range(len(gram)):
                ahead[t, j] = new[t, j] + (previous - 1) / momentum * (new[t, j] - codes[t, j])
                codes[t, j] = new[t, j]


@compiled(fastmath=True, error_model="numpy")
def solve_windows(
    gram: Floats,
    products: Floats,
    starts: Ints,
    window: int,
    penalty: float,
    group_penalties: Floats,
    signed: bool,
    tolerance: float,
    codes: Floats,
) -> None:
    """Fill in `codes`, which start as zeros. Group g is the atoms starts[g] to starts[g + 1].

    `group_penalties` are per frame: a window of n frames takes them times the root of n.
    """
    for first in range(0, len(products), window):
        wanted, found = products[first : first + window], codes[first : first + window]
        root = np.sqrt(len(wanted))
        penalties, pull = (penalty, group_penalties * root), wanted.copy()
        chosen, bounds = np.zeros(0, np.int64), np.zeros(1, np.int64)
        is_in, own = np.zeros(len(starts) - 1, np.bool_), np.zeros(0)
        while True:
            violations = _violations(found, pull, starts, penalties, signed)
            violations[is_in] = 0
            g = violations.argmax()
            if violations[g] <= tolerance * root:
                break
            is_in[g], chosen = True, np.append(chosen, np.arange(starts[g], starts[g + 1]))
            bounds, own = np.append(bounds, len(chosen)), np.append(own, penalties[1][g])
            few_gram = np.empty((len(chosen), len(chosen)))
            few = np.empty((len(wanted), len(chosen)))
            few_products = np.empty_like(few)
            for i, j in enumerate(chosen):
                for k in range(len(chosen)):
                    few_gram[i, k] = gram[j, chosen[k]]
                for t in range(len(wanted)):
                    few_products[t, i], few[t, i] = wanted[t, j], found[t, j]
            _descend(few_gram, few_products, bounds, (penalty, own), signed, tolerance * root, few)
            pull = wanted.copy()
            for t in range(len(wanted)):
                for i, j in enumerate(chosen):
                    found[t, j] = few[t, i]
                    if found[t, j]:
                        row, out, weight = gram[j], pull[t], found[t, j]
                        for k in range(len(row)):
                            out[k] -= weight * row[k]
