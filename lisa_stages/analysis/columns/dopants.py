"""Sites clearly brighter than their layer nearby."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.measuring.gaussians import Gaussians
from lisa_stages.analysis.neighbours import search_tree
from lisa_stages.analysis.particles.census import Census, Status, Tally
from lisa_stages.analysis.particles.low_sites import ROUGHER
from lisa_stages.analysis.scatter import robust_scatter
from lisa_stages.common.crystal import as_pairs

# Noise makes a call in one image of so many, whatever its number of sites.
_IMAGES_A_FALSE_CALL = 100
# However clean the image, a dopant is this many times as high as its neighbours.
_LEAST_CONTRAST = 1.25
# A site is compared with so many of its layer. If so many of them are nearly as bright as itself,
# as at the tip of a triangle, it belongs to a brighter region.
_NEIGHBOURS, _REGION = 20, 5
# Where the crystal is uneven, a dopant stands out by so many of its neighbours' own scatter too.
_LOCAL_SCATTERS = 3
# So many sites show how much a layer's heights scatter, and under the fewest it cannot be told.
_SAMPLED_SITES, _FEWEST_SITES = 200, 30
# Within so many widths of another layer's site, a dot can be high at that one's expense.
_APART_WIDTHS = 2
# Over a patch so many times a dot's, a dopant leaves no more misfit than this share of its excess.
_SURROUNDINGS, _OWN_ROUGHNESS = 2, 0.2


def find_dopants(census: Census) -> list[NDArray[np.bool_]]:
    """For each layer, which of its sites are dopants."""
    sites = sum(len(tally.heights) for tally in census.tallies)
    found, frame = [], census.model.recorded
    for tally in census.tallies:
        judged = np.flatnonzero(
            tally.sites.interior
            & (tally.status == Status.PRESENT)
            & (tally.clearance >= _APART_WIDTHS)
        )
        called, excess = _stand_out(tally.found[judged], tally.heights[judged], sites)
        bright = np.zeros(len(tally.heights), bool)
        if len(called):
            points = tally.found[judged[called]]
            bright[judged[called]] = _undisturbed(frame, census, tally, points, excess)
        found.append(bright)
    return found


def _undisturbed(
    frame: Frame, census: Census, tally: Tally, points: NDArray, excess: NDArray
) -> NDArray[np.bool_]:
    """Which of the high sites owe nothing to dirt, a step, another crystal or the frame's edge."""
    width, own = tally.sites.width, tally.found[tally.sites.interior]
    sampled = own[:: len(own) // _FEWEST_SITES + 1]
    wide = Gaussians(frame, np.concatenate([points, sampled]), _SURROUNDINGS * width)
    roughness, usual = np.split(wide.roughness(census.model.residual), [len(points)])
    smooth = roughness < np.maximum(ROUGHER * np.median(usual), _OWN_ROUGHNESS * excess)
    # Sites just outside another crystal count too, as along the edge of an island.
    foreign = [each.found for each in census.tallies if each.sites.crystal != tally.sites.crystal]
    gaps, _ = search_tree(np.concatenate([[], *foreign])).query(as_pairs(points))
    # Their gap differs from site to site, so the scatter does not allow for what they can lend.
    lent = np.exp(-((gaps / width / 2) ** 2)) * max(each.typical for each in census.tallies)
    return smooth & (lent < excess / 2) & frame.surrounds(points, width)


def _stand_out(points: NDArray, heights: NDArray, sites_in_image: int) -> tuple[NDArray, NDArray]:
    """Which of one layer's filled sites are higher than noise allows, and by how much."""
    suspects = np.empty(0, int)
    if len(points) >= _FEWEST_SITES:
        suspects = np.flatnonzero(heights > _LEAST_CONTRAST * np.sort(heights)[len(points) // 4])
    if not len(suspects):
        return suspects, np.empty(0)
    sampled = np.arange(0, len(points), len(points) // _SAMPLED_SITES + 1)
    asked = np.concatenate([suspects, sampled])
    _, nearest = search_tree(points).query(as_pairs(points[asked]), _NEIGHBOURS + 1)
    # Shot noise is even, and near enough to normal, in the square root of a count.
    roots = np.sqrt(np.maximum(heights, 0))
    own, around = roots[asked], np.sort(roots[nearest[:, 1:]])
    level = _middle(around)
    excess = own - level
    scatter = robust_scatter(excess[len(suspects) :])
    local_scatter = _middle(np.sort(abs(around - level[:, None]))) / ndtri(0.75)
    # A scatter from a median is as uncertain as a standard deviation from a third of the sites.
    limit = -stdtrit(len(sampled) / 3, 1 / (_IMAGES_A_FALSE_CALL * sites_in_image))
    called = (
        (excess > np.maximum(limit * scatter, _LOCAL_SCATTERS * local_scatter))
        & (own**2 > _LEAST_CONTRAST * level**2)
        & (around[:, -_REGION] < level + excess / 2)
    )[: len(suspects)]
    return suspects[called], (own**2 - level**2)[: len(suspects)][called]


def _middle(ranked: NDArray) -> NDArray[np.float64]:
    """The median of each sorted row of neighbours."""
    return (ranked[:, _NEIGHBOURS // 2 - 1] + ranked[:, _NEIGHBOURS // 2]) / 2
