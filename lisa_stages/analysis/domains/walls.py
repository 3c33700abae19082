"""The wall between two domains: where it runs, and how fast the offset changes across it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from lisa_stages.analysis.neighbours import search_tree
from lisa_stages.common.crystal import as_pairs

# Sites up to this many cells apart are neighbours: a square's eight, or a hexagon's six.
NEIGHBOURS = 1.6
# A wall is taken to be straight over so many links between sites, about eight cells of it.
_STRAIGHT_LINKS = 24
# Fewer links than this are a corner at which two domains touch.
_FEWEST_LINKS = 8
# The fit takes in the sites within so many cells of the wall.
_REACH_CELLS = 8
# Sites sample a wall no finer than this share of a cell.
_SHARPEST_CELLS = 0.1


@dataclass(frozen=True)
class Wall:
    """Lengths are in the points' own unit."""

    course: NDArray[np.complex128]  # points on it
    length: float
    normal: complex  # the mean, from the first domain into the second; shorter if the wall curves
    width: float  # 2δ in tanh(distance / δ)
    width_error: float
    distances: NDArray[np.float64]  # of the sites that were fitted
    steps: NDArray[np.float64]  # their offsets, from −1 in the first domain to 1 in the second


def measure_wall(
    points: NDArray, offsets: NDArray, second: NDArray[np.bool_], cell: float
) -> Wall | None:
    """From the sites of two domains, with those of the second marked. None if they hardly meet."""
    near, far = points[~second], points[second]
    links = search_tree(near).sparse_distance_matrix(
        search_tree(far), NEIGHBOURS * cell, output_type="ndarray"
    )
    if len(links) < _FEWEST_LINKS:
        return None
    course, normals, length = _course(near[links["i"]], far[links["j"]])
    gaps, nearest = search_tree(course).query(as_pairs(points))
    relative = (points - course[nearest]) / normals[nearest]
    # Sites beyond a wall's end are not across it.
    fitted = (gaps < _REACH_CELLS * cell) & (abs(relative.imag) < NEIGHBOURS * cell + gaps / 4)
    change = offsets[second].mean() - offsets[~second].mean()
    distances, values = relative.real[fitted] / cell, (offsets[fitted] / change).real

    def misfit(guess: NDArray) -> NDArray:
        level, height, middle, width = guess
        return level + height * np.tanh(2 * (distances - middle) / width) - values

    low, high = [-np.inf, 0, -np.inf, _SHARPEST_CELLS], [np.inf, np.inf, np.inf, np.inf]
    fit = optimize.least_squares(misfit, [values.mean(), 0.5, 0, 2], bounds=(low, high))
    level, height, middle, width = fit.x
    variance = np.linalg.pinv(fit.jac.T @ fit.jac)[3, 3] * 2 * fit.cost / max(len(values) - 4, 1)
    return Wall(
        course + middle * cell * normals,
        length,
        normals.mean(),
        width * cell,
        max(np.sqrt(variance), _SHARPEST_CELLS) * cell,
        (distances - middle) * cell,
        (values - level) / height,
    )


def _course(near: NDArray, far: NDArray) -> tuple[NDArray, NDArray, float]:
    """Points on a smooth line through the links' middles, its normals there, and its length."""
    middles, count = (near + far) / 2, min(_STRAIGHT_LINKS, len(near))
    around = search_tree(middles).query(as_pairs(middles), count)[1]
    centres = middles[around].mean(axis=1)
    spread = middles[around] - centres[:, None]
    normals = 1j * np.exp(0.5j * np.angle(np.sum(spread**2, axis=1)))
    normals *= np.where(((far - near)[around].sum(axis=1) / normals).real < 0, -1, 1)
    # Each link stands for its share of the stretch that it and its neighbours cover evenly.
    stretches = np.sqrt(12) * (spread / normals[:, None]).imag.std(axis=1)
    on_line = centres + 1j * normals * ((middles - centres) / normals).imag
    return on_line, normals, float(stretches.sum() / count)
