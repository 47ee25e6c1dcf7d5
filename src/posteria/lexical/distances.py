"""Distances between distributions: z, a frame, and y, a state or a frame of a template.

kl             KL(y || z) = sum_d y_d log(y_d / z_d)
rkl            KL(z || y) = sum_d z_d log(z_d / y_d)
skl            the mean of those two
sp             -log sum_d y_d z_d, the scalar product
bhattacharyya  -log sum_d sqrt(y_d z_d)
cosine         1 - y . z / (|y| |z|), which also suits vectors that are no distributions
"""

import numpy as np

from posteria.arrays import Floats
from posteria.numerics import POSTERIOR_FLOOR, floored_log, normalised

DISTANCES = ("kl", "rkl", "skl", "sp", "bhattacharyya", "cosine")


def distances(z: Floats, y: Floats, kind: str, log_y: Floats | None = None) -> Floats:
    """Rows of z x rows of y. Giving `log_y` saves computing it."""
    if kind == "cosine":
        return 1 - normalised(z, "l2") @ normalised(y, "l2").T
    z = np.maximum(z, POSTERIOR_FLOOR)
    if kind in ("sp", "bhattacharyya"):
        return -np.log(z @ y.T if kind == "sp" else np.sqrt(z) @ np.sqrt(y).T)
    log_y, log_z = floored_log(y) if log_y is None else log_y, np.log(z)
    terms = []
    if kind != "rkl":
        terms.append(np.einsum("ij,ij->i", y, log_y) - log_z @ y.T)
    if kind != "kl":
        terms.append(np.einsum("ij,ij->i", z, log_z)[:, None] - z @ log_y.T)
    return terms[0] if len(terms) == 1 else (terms[0] + terms[1]) / 2
