"""Non-negative recovery under the KL divergence (Bahaadini et al., 2014, equation 2).

For a frame z and the model m = code @ atoms, it minimises

    sum_d (z_d log(z_d / m_d) - z_d + m_d) + penalty * sum(code).

Divide each atom by (its sum + penalty), and call the weights on those atoms x. What remains is
sum(x) - z . log(m): maximum likelihood for mixture weights. With gain = atoms @ (z / m), x is
optimal when no gain is above 1, and the objective is within sum(z) log(max gain) of its least.

One matrix product gives all gains for a batch of frames. Each frame then lets in a few atoms of
high gain, and Newton's method solves for its active atoms alone, with exact zeros.
"""

import numpy as np

from posteria.arrays import Floats, Ints
from posteria.compiled import compiled
from posteria.sparse.lasso import minimise_quadratic, workspace

_NEW_ATOMS = 8
_MAX_ROUNDS, _MAX_NEWTON_STEPS, _MAX_HALVINGS = 500, 100, 40


@compiled(fastmath=True, error_model="numpy")
def _objective(z: Floats, model: Floats, x: Floats) -> float:
    total = x.sum()
    for d in range(len(z)):
        total -= z[d] * np.log(model[d])
    return total


@compiled(fastmath=True, error_model="numpy")
def _newton(atoms: Floats, z: Floats, x: Floats, tolerance: float) -> Floats:
    """Make x optimal for these few atoms, in place, and give the model."""
    work, scaled, root = workspace(len(x), len(x)), np.empty_like(atoms), np.sqrt(z)
    model = x @ atoms
    value = _objective(z, model, x)
    for _ in range(_MAX_NEWTON_STEPS):
        weights = root / model
        for i in range(len(x)):
            for d in range(len(z)):
                scaled[i, d] = atoms[i, d] * weights[d]
        gain = scaled @ root
        if gain.max() <= 1 + tolerance and abs(x.sum() / z.sum() - 1) <= tolerance:
            break
        if gain.max() > 4:
            # Where the model is far too low, a Newton step would only double it. Mixing in the
            # best atom gets there at once.
            target = np.zeros_like(x)
            target[gain.argmax()] = z.sum()
            enough = 0.0
        else:
            # The Hessian times x is the gain, so the quadratic model's linear term is 2 gain - 1.
            target = x.copy()
            hessian = scaled @ scaled.T
            minimise_quadratic(hessian, 2 * gain - 1, 0.0, False, tolerance / 10, target, work)
            enough = 0.01 * ((1 - gain) @ (target - x))
        target_model, length = target @ atoms, 1.0
        for _ in range(_MAX_HALVINGS):
            new_x = (1 - length) * x + length * target
            new_model = (1 - length) * model + length * target_model
            # The same slow doubling would follow a step that let the model fall too far.
            if (new_model >= 0.01 * model).all():
                new_value = _objective(z, new_model, new_x)
                if new_value < value + length * enough:
                    break
            length /= 2
        else:
            break
        x[:], model, value = new_x, new_model, new_value
    return model


@compiled(fastmath=True, error_model="numpy")
def _improve(
    atoms: Floats,
    frames: Floats,
    rows: Ints,
    gains: Floats,
    tolerance: float,
    weights: Floats,
    ratios: Floats,
) -> Ints:
    """One round for these rows, updating `weights` and z / m. Gives which were not yet optimal."""
    pending = np.zeros(len(rows), np.bool_)
    for r, t in enumerate(rows):
        chosen = [j for j in range(len(atoms)) if weights[t, j] > 0]
        is_first = len(chosen) == 0
        for j in chosen:
            gains[r, j] = 0
        for _ in range(_NEW_ATOMS):
            best = gains[r].argmax()
            if gains[r, best] <= (0 if is_first else 1 + tolerance):
                break
            chosen.append(best)
            gains[r, best], pending[r] = 0, True
        if not pending[r]:
            continue
        # Dimensions in which the frame is 0 enter only through sum(x).
        support = np.flatnonzero(frames[t])
        z, x = frames[t][support].astype(np.float64), np.empty(len(chosen))
        few = np.empty((len(chosen), len(support)))
        for i, j in enumerate(chosen):
            x[i] = z.sum() / len(chosen) if is_first else weights[t, j]
            for d in range(len(support)):
                few[i, d] = atoms[j, support[d]]
        model = _newton(few, z, x, tolerance / 2)
        for i, j in enumerate(chosen):
            weights[t, j] = x[i]
        for d in range(len(support)):
            ratios[t, support[d]] = z[d] / model[d]
    return pending


def mixture_weights(atoms: Floats, frames: Floats, tolerance: float) -> Floats:
    """x for each frame. The atoms must be positive, and already divided as described above."""
    weights, rows = np.zeros((len(frames), len(atoms)), np.float32), np.arange(len(frames))
    ratios = frames.copy()
    for _ in range(_MAX_ROUNDS):
        gains = ratios[rows] @ atoms.T
        rows = rows[_improve(atoms, frames, rows, gains, tolerance, weights, ratios)]
        if len(rows) == 0:
            break
    return weights
