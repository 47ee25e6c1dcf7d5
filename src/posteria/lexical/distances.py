"""Distances between distributions: z, a frame, and y, a state or a frame of a template.

kl             KL(y || z) = sum_d y_d log(y_d / z_d)
rkl            KL(z || y) = sum_d z_d log(z_d / y_d)
skl            the mean of those two
sp             -log sum_d y_d z_d, the scalar product
bhattacharyya  -log sum_d sqrt(y_d z_d)
cosine         1 - y . z / (|y| |z|), which also suits vectors that are no distributions
"""

from typing import NamedTuple

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import POSTERIOR_FLOOR, floored_log, normalised

DISTANCES = ("kl", "rkl", "skl", "sp", "bhattacharyya", "cosine")


class Logs(NamedTuple):
    """The terms of the KL distances that depend on y alone, and so are computed once."""

    values: Floats
    means: Floats  # sum_d y_d log y_d

    @classmethod
    def taken(cls, y: Floats) -> "Logs":
        values = floored_log(y)
        return cls(values, np.einsum("ij,ij->i", y, values))

    def of(self, rows: Ints | slice) -> "Logs":
        return Logs(self.values[rows], self.means[rows])


def closeness(z: Floats, y: Floats, kind: str, logs: Logs | None = None) -> Floats:
    """Return minus the distance between each row of z and each row of y."""
    if kind == "cosine":
        return normalised(z, "l2") @ normalised(y, "l2").T - 1
    z = np.maximum(z, POSTERIOR_FLOOR)
    if kind in ("sp", "bhattacharyya"):
        products = z @ y.T if kind == "sp" else np.sqrt(z) @ np.sqrt(y).T
        return np.log(products, out=products)
    logs, log_z, terms = logs or Logs.taken(y), np.log(z), []
    if kind != "rkl":
        terms.append(log_z @ y.T)
        terms[-1] -= logs.means
    if kind != "kl":
        terms.append(z @ logs.values.T)
        terms[-1] -= np.einsum("ij,ij->i", z, log_z)[:, None]
    return terms[0] if len(terms) == 1 else (terms[0] + terms[1]) / 2


def distances(z: Floats, y: Floats, kind: str, logs: Logs | None = None) -> Floats:
    """Return the distance between each row of z and each row of y."""
    values = closeness(z, y, kind, logs)
    return np.negative(values, out=values)
