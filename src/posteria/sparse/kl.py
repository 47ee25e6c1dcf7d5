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

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.sparse.lasso import minimise_quadratic, workspace

_NEW_ATOMS = 12
# While better atoms are still to come, the active ones are solved to this share of the worst gain.
_ROUGHNESS = 0.2
_MAX_ROUNDS, _MAX_NEWTON_STEPS, _MAX_HALVINGS = 500, 100, 40
_NEVER = 1e30  # infinity, which fast arithmetic does not have


@compiled(fastmath=True)
def _sum(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@compiled(fastmath=True)
def _mix(x: Floats, atoms: Floats) -> Floats:
    model = np.zeros(atoms.shape[1])
    for i in range(len(x)):
        if x[i]:
            for d in range(len(model)):
                model[d] += x[i] * atoms[i, d]
    return model


@compiled(fastmath=True)
def _gram(rows: Floats) -> Floats:
    """Return rows @ rows.T, four products at a time.

    For so few rows, BLAS takes three times as long.
    """
    gram, last = np.empty((len(rows), len(rows))), len(rows) - 1
    for i in range(0, len(rows), 2):
        for j in range(0, i + 1, 2):
            k, n = min(i + 1, last), min(j + 1, last)
            ij = i_n = kj = kn = 0.0
            for d in range(rows.shape[1]):
                ij, i_n = ij + rows[i, d] * rows[j, d], i_n + rows[i, d] * rows[n, d]
                kj, kn = kj + rows[k, d] * rows[j, d], kn + rows[k, d] * rows[n, d]
            gram[i, j], gram[i, n], gram[k, j], gram[k, n] = ij, i_n, kj, kn
            gram[j, i], gram[n, i], gram[j, k], gram[n, k] = ij, i_n, kj, kn
    return gram


@compiled(fastmath=True, error_model="numpy")
def _change(z: Floats, model: Floats, target: Floats, length: float) -> float:
    """Return the change in -z . log(model) on going that far towards the target."""
    total = 0.0
    for d in range(len(z)):
        step = length * (target[d] / model[d] - 1)
        # A Newton step would only double a model that had fallen this far.
        if step < -0.99:
            return _NEVER
        total -= z[d] * np.log1p(step)
    return total


@compiled(fastmath=True, error_model="numpy")
def _newton(atoms: Floats, z: Floats, x: Floats, tolerance: float) -> Floats:
    """Make x optimal for these few atoms, in place, and give the model. They may be dependent."""
    size, mass, model = len(x), _sum(z), _mix(x, atoms)
    work, scaled = workspace(size, size), np.empty_like(atoms)
    ratios, gain, linear, target = np.empty(len(z)), np.empty(size), np.empty(size), np.empty(size)
    for _ in range(_MAX_NEWTON_STEPS):
        best = 0
        for d in range(len(z)):
            ratios[d] = z[d] / model[d]
        for i in range(size):
            total = 0.0
            for d in range(len(z)):
                total += atoms[i, d] * ratios[d]
            # The Hessian times x is the gain, so this is the quadratic model's linear term.
            gain[i], linear[i], target[i] = total, 2 * total - 1, x[i]
            best = i if total > gain[best] else best
        if gain[best] <= 1 + tolerance and abs(_sum(x) / mass - 1) <= tolerance:
            break
        slope = 0.0
        if gain[best] > 4:
            # Where the model is far too low, a Newton step would only double it. Mixing in the
            # best atom gets there at once.
            for i in range(size):
                target[i] = mass if i == best else 0.0
        else:
            for d in range(len(z)):
                ratios[d] = np.sqrt(z[d]) / model[d]
            for i in range(size):
                for d in range(len(z)):
                    scaled[i, d] = atoms[i, d] * ratios[d]
            minimise_quadratic(_gram(scaled), linear, 0.0, False, tolerance / 10, target, work)
            for i in range(size):
                slope += (1 - gain[i]) * (target[i] - x[i])
        target_model, growth, length = _mix(target, atoms), _sum(target) - _sum(x), 1.0
        for _ in range(_MAX_HALVINGS):
            if length * growth + _change(z, model, target_model, length) < 0.01 * length * slope:
                break
            length /= 2
        else:
            break
        for i in range(size):
            x[i] = (1 - length) * x[i] + length * target[i]
        for d in range(len(z)):
            model[d] = (1 - length) * model[d] + length * target_model[d]
    return model


@compiled()
def _choose(weights: Floats, gains: Floats, least: float, chosen: Ints) -> tuple[int, int]:
    """List the active atoms, then the best others with a gain above `least`, best first.

    Gives (how many are active; how many there are in all).
    """
    active = 0
    for j in range(len(weights)):
        chosen[active] = j
        active += weights[j] > 0
    end = active
    for j in range(len(weights)):
        if gains[j] > least and weights[j] == 0:
            place, end = end, min(end + 1, active + _NEW_ATOMS)
            while place > active and gains[chosen[place - 1]] < gains[j]:
                chosen[place], place = chosen[place - 1], place - 1
            chosen[place] = j
            least = gains[chosen[end - 1]] if end == active + _NEW_ATOMS else least
    return active, end


@compiled(fastmath=True, error_model="numpy")
def _improve(
    atoms: Floats,
    frame: Floats,
    support: Ints,
    gains: Floats,
    tolerance: float,
    reached: float,
    weights: Floats,
    ratios: Floats,
) -> float:
    """Update a frame's weights and z / m by one round.

    `reached` is how closely its active atoms have been solved for. Return the new such figure, or 0
    if the frame was optimal.
    """
    chosen, is_first = np.empty(len(atoms) + 1, np.int64), reached == _NEVER
    active, size = _choose(weights, gains, 0.0 if is_first else 1 + tolerance, chosen)
    if size == 0 or (size == active and reached < tolerance):
        return 0.0
    z, x, few = np.empty(len(support)), np.empty(size), np.empty((size, len(support)))
    for d in range(len(support)):
        z[d] = frame[support[d]]
    for i in range(size):
        atom, x[i] = atoms[chosen[i]], _sum(z) / size if is_first else weights[chosen[i]]
        for d in range(len(support)):
            few[i, d] = atom[support[d]]
    excess = 1.0 if is_first else gains[chosen[active]] - 1 if size > active else 0.0
    reached = max(tolerance / 2, _ROUGHNESS * min(excess, 2.0))
    model = _newton(few, z, x, reached)
    for i in range(size):
        weights[chosen[i]] = x[i]
    for d in range(len(support)):
        ratios[support[d]] = z[d] / model[d]
    return reached


def mixture_weights(atoms: Floats, frames: Floats, tolerance: float) -> Floats:
    """Solve for each frame's x. The atoms must be positive, and divided as the module describes."""
    weights, ratios = np.zeros((len(frames), len(atoms)), np.float32), frames.copy()
    # Dimensions in which a frame is 0 enter only through sum(x).
    supports = [np.flatnonzero(frame).astype(np.uint32) for frame in frames]
    rows, reached = np.arange(len(frames)), np.full(len(frames), _NEVER)
    for _ in range(_MAX_ROUNDS):
        for t, gains in zip(rows, ratios[rows] @ atoms.T, strict=True):
            reached[t] = _improve(
                atoms, frames[t], supports[t], gains, tolerance, reached[t], weights[t], ratios[t]
            )
        if len(rows := rows[reached[rows] > 0]) == 0:
            break
    return weights
