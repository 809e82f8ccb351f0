"""Cubic splines as matrices, with which the solvers read a table between its nodes."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline


def spline_weights(nodes: ArrayLike, points: np.ndarray) -> np.ndarray:
    """Each node's weight in the interpolated value at each point, (points, nodes)."""
    count = np.size(nodes)
    if count == 1:
        return np.ones((len(points), 1))
    return make_interp_spline(nodes, np.eye(count), k=min(3, count - 1))(points)
