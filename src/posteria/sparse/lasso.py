"""The Lasso by an active-set method, whose quadratic solver also serves the KL recovery."""

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled

# A new atom that is nearly a combination of the active ones keeps this share of its squared
# length as its pivot. The step along it is then long, and ends where one of the others drops out.
_LEAST_PIVOT = 1e-10
_MAX_STEPS_PER_ATOM = 50


@compiled(fastmath=True, error_model="numpy")
def _factor_row(gram: Floats, active: Ints, factor: Floats, row: int) -> bool:
    """Compute one row of the active atoms' Cholesky factor. Return whether it is independent."""
    products = gram[active[row]]
    rest = np.float64(products[active[row]])
    for i in range(row):
        value = np.float64(products[active[i]])
        for k in range(i):
            value -= factor[row, k] * factor[i, k]
        factor[row, i] = value / factor[i, i]
        rest -= factor[row, i] ** 2
    factor[row, row] = np.sqrt(max(rest, _LEAST_PIVOT * products[active[row]], 1e-100))
    return bool(rest > _LEAST_PIVOT * products[active[row]])


@compiled(fastmath=True, error_model="numpy")
def _solve_factored(factor: Floats, vector: Floats, size: int) -> None:
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        for k in range(i):
            vector[k] -= factor[i, k] * vector[i]


@compiled()
def workspace(num_atoms: int, dimension: int) -> tuple[Ints, Floats, Floats, Floats]:
    """Allocate the arrays of `minimise_quadratic`.

    No more atoms can be active than are independent, plus one.
    """
    most = min(num_atoms, dimension + 1)
    return (
        np.empty(most, np.int64),
        np.empty((2, most)),
        np.empty((most, most)),
        np.empty(num_atoms),
    )


@compiled(fastmath=True, error_model="numpy")
def minimise_quadratic(
    gram: Floats,
    linear: Floats,
    penalty: float,
    signed: bool,
    tolerance: float,
    x: Floats,
    work: tuple[Ints, Floats, Floats, Floats],
) -> None:
    """Minimise x gram x / 2 - linear x + penalty |x|, in place, from the x that is given.

    With `pull` = linear - gram x, x is optimal when pull is penalty * sign(x) for the active
    atoms, and no more than the penalty for the others. Until then: solve for the active atoms,
    dropping any that would change sign, and let in the atom that is pulled hardest.
    """
    active, scratch, factor, pull = work
    signs, step, size = scratch[0], scratch[1], 0
    for j in range(len(x)):
        active[size], signs[size] = j, np.sign(x[j])
        # Rounding would grow without bound over several dependent atoms, so the start has none.
        if x[j] != 0 and size < len(active) - 1 and _factor_row(gram, active, factor, size):
            size += 1
        else:
            x[j] = 0
    for _ in range(_MAX_STEPS_PER_ATOM * len(active)):
        for j in range(len(x)):
            pull[j] = linear[j]
        for i in range(size):
            products, weight = gram[active[i]], x[active[i]]
            for j in range(len(x)):
                pull[j] -= weight * products[j]
        worst = 0.0
        for i in range(size):
            step[i] = pull[active[i]] - penalty * signs[i]
            worst, pull[active[i]] = max(worst, abs(step[i])), 0.0
        if worst <= tolerance:
            best, strongest = -1, penalty + tolerance
            for j in range(len(x)):
                strength = abs(pull[j]) if signed else pull[j]
                if strength > strongest:
                    best, strongest = j, strength
            if best < 0 or size == len(active):
                return
            step[:size] = 0
            active[size], signs[size] = best, np.sign(pull[best])
            step[size] = signs[size] * (strongest - penalty)
            _factor_row(gram, active, factor, size)
            size += 1
        _solve_factored(factor, step, size)
        length, leaving = 1.0, -1
        for i in range(size):
            if (x[active[i]] + length * step[i]) * signs[i] < 0:
                length, leaving = -x[active[i]] / step[i], i
        for i in range(size):
            x[active[i]] += length * step[i]
        if leaving >= 0:
            x[active[leaving]] = 0
            size -= 1
            for i in range(leaving, size):
                active[i], signs[i] = active[i + 1], signs[i + 1]
                _factor_row(gram, active, factor, i)


@compiled()
def solve_each(
    gram: Floats,
    products: Floats,
    dimension: int,
    penalty: float,
    signed: bool,
    tolerance: float,
    codes: Floats,
) -> None:
    """Fill in the Lasso code for each row of `products`, which is frames @ atoms.T."""
    work, x = workspace(len(gram), dimension), np.zeros(len(gram))
    for t in range(len(products)):
        # Neighbouring frames are alike, so each starts from the code of the one before.
        minimise_quadratic(gram, products[t], penalty, signed, tolerance, x, work)
        for j in range(len(x)):
            codes[t, j] = x[j]
