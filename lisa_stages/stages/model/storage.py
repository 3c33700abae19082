"""Patterns as the crystals that users see, with the harmonics that later rounds need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages import crystal
from lisa_stages.crystal import Crystal, Fields, Layer, as_pairs, as_points
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.signal.grid import Grid, phasor


def to_dataset(patterns: list[Pattern], sites: list[Sites], grid: Grid) -> xr.Dataset:
    spacing = min((min(each.nodes.dx, each.nodes.dy) for each in patterns), default=grid.width)
    nodes = grid.spaced(spacing)
    crystals, rows = [], [np.zeros((0, 6))]
    for number, (pattern, found) in enumerate(zip(patterns, sites, strict=True)):
        crystals.append(_crystal(pattern, found, nodes, grid))
        # Stored against the reported basis, with phases counted from the first layer's origin.
        harmonics = pattern.harmonics * phasor(pattern.orders @ found.position[0])
        basis = np.array([crystals[-1].lattice.b1, crystals[-1].lattice.b2])
        stored = replace(pattern, harmonics=harmonics).in_basis(basis)
        owner = np.full(len(harmonics), number)
        rows.append(np.column_stack([owner, stored.orders, as_pairs(stored.harmonics), stored.variance]))
    table, plain = np.concatenate(rows), {"units": "1"}
    return crystal.to_dataset(crystals).assign(
        harmonic_crystal=("harmonic", table[:, 0].astype(np.int32), plain),
        harmonic_order=(("harmonic", "hk"), table[:, 1:3].astype(np.int32), plain),
        harmonic_amplitude=(("harmonic", "re_im"), table[:, 3:5], plain),
        harmonic_variance=("harmonic", table[:, 5], plain),
    )


def from_dataset(dataset: xr.Dataset) -> list[Pattern]:
    patterns = []
    for number, each in enumerate(crystal.from_dataset(dataset)):
        nodes = Grid(each.fields.x, each.fields.y)
        ideal = nodes.points - each.fields.displacement - each.layers[0].origin
        own = dataset.variables["harmonic_crystal"].values == number
        orders, harmonics, variance = (
            dataset.variables[f"harmonic_{name}"].values[own]
            for name in ("order", "amplitude", "variance")
        )
        patterns.append(
            Pattern(
                nodes,
                np.array(each.lattice.indices(ideal)),
                each.fields.amplitude.astype(np.float32),
                each.fields.region,
                orders.astype(np.intp),
                as_points(harmonics),
                variance,
            )
        )
    return patterns


def _crystal(pattern: Pattern, sites: Sites, nodes: Grid, grid: Grid) -> Crystal:
    placed = pattern.on(nodes)
    displacement = pattern.nodes.resample(pattern.displacement(), nodes)
    fields = Fields(nodes.x, nodes.y, placed.region, placed.amplitude, displacement)

    shape = np.exp(-2 * (np.pi * sites.width * abs(pattern.wave_vectors)) ** 2)
    unit = 2 * np.pi * sites.width**2 / pattern.lattice.area * shape
    significance = sites.height * np.sqrt(2 * np.sum(unit**2 / pattern.variance))
    explained = min(pattern.power * float(np.mean(placed.amplitude**2)), 1)
    shares = sites.height**2 / np.sum(sites.height**2)
    layers = tuple(
        Layer(pattern.site_near_centre(position), height, sites.width, sigmas, explained * share)
        for position, height, sigmas, share in zip(
            sites.position, sites.height, significance, shares, strict=True
        )
    )
    return Crystal(pattern.lattice, layers, fields, _covariance(pattern))


def _covariance(pattern: Pattern) -> NDArray[np.float64]:
    """Of the reported basis, from the scatter of the phases about their plane."""
    if pattern.scatter is None:
        return np.full((4, 4), np.nan)
    offset = as_pairs(pattern.nodes.points[pattern.region] - pattern.centre)
    slopes = np.kron(pattern.scatter, np.linalg.inv(offset.T @ offset / len(offset)))
    # Any lattice vector v moves by -Σ_j b_j (v · dg_j) when the reciprocal basis moves by dg.
    reported = as_pairs([pattern.lattice.b1, pattern.lattice.b2])
    jacobian = np.einsum("ja,ib->iajb", as_pairs(pattern.basis), reported).reshape(4, 4)
    return jacobian @ slopes @ jacobian.T
