"""Every strong peak of the image, with what it belongs to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np
import xarray as xr

from lisa_stages.common.crystal import Crystal, as_pairs
from lisa_stages.stages.account.table import Account, Source, account_for, nearest_crystal
from lisa_stages.stages.model import storage
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.indexing import half_plane
from lisa_stages.stages.signal.lobes import bins_apart, separate_peaks
from lisa_stages.stages.signal.maxima import CERTAIN, RESOLUTION, Peaks
from lisa_stages.stages.signal.polar import PolarSpectrum, shared_spectrum
from lisa_stages.stages.tolerances import STRONG

# The crystals have taken a peak when the residual holds less than this share of its power.
_TAKEN = 0.25
# A wave of fewer cycles across the frame, and far longer than the crystals', is no peak but relief:
# steps, dirt or thickness.
_RELIEF_CYCLES = 16
# The strong reflections lie within these orders.
_SKETCHED_ORDERS = 3


def account_for_peaks(
    preprocessed: xr.Dataset, final: xr.Dataset, crystals: Sequence[Crystal]
) -> Account:
    """The image's peaks that the crystals took, and the residual's."""
    frame = SearchedFrame.of(preprocessed)
    spectrum, grid = frame.spectrum, frame.spectrum.grid
    residual = np.asarray(final["residual"].values, np.float32)
    rest = shared_spectrum(residual, frame.grid) if crystals else spectrum
    seen, left = separate_peaks(spectrum, CERTAIN), separate_peaks(rest, CERTAIN)

    taken = seen[rest.at(seen.wave_vector) < _TAKEN * spectrum.at(seen.wave_vector)]
    # What a reflection leaves behind is no second peak, and one that the fit made is none at all.
    new = (bins_apart(left.wave_vector, taken.wave_vector, grid) >= RESOLUTION).all(axis=1)
    left = left[new & (spectrum.at(left.wave_vector) > _TAKEN * left.power)]
    if "spots" in final.attrs:  # unequal spots leave peaks everywhere, and are counted instead
        left = left[:0]
    stored = "phase_covariance" in final
    patterns = storage.from_dataset(final) if stored else [_sketch(e, frame) for e in crystals]
    if patterns and stored and not len(taken.power):
        taken = _reflections(patterns[0], spectrum)
    peaks = Peaks(*map(np.concatenate, zip(astuple(taken), astuple(left), strict=True)))
    account = account_for(peaks, patterns, frame)

    # A bend spreads the reflections that it takes. Where particles hide others, beats go too.
    spread = (np.arange(len(peaks.power)) < len(taken.power)) & (account.source != Source.BEAT)
    account.source[spread] = Source.CRYSTAL
    account.crystal[spread] = nearest_crystal(peaks.wave_vector[spread], patterns, grid)[0]
    relief = np.isin(account.source, [Source.UNEXPLAINED, Source.DETECTOR])
    relief &= grid.bins(peaks.wave_vector) < _RELIEF_CYCLES
    relief &= abs(peaks.wave_vector) < abs(taken.wave_vector[:1]).sum() / 2
    ranked = np.argsort(-peaks.power, kind="stable")
    return Account(*(column[ranked[~relief[ranked]]] for column in astuple(account)))


def _reflections(pattern: Pattern, spectrum: PolarSpectrum) -> Peaks:
    """Those of a few cells fill their rings and make no peaks, yet outweigh any speck that does."""
    strong = np.argsort(-pattern.powers)[:STRONG]
    waves, ratio = pattern.wave_vectors[strong], (pattern.powers / pattern.variance)[strong]
    return Peaks(waves, spectrum.at(waves).astype(float), ratio)


def _sketch(crystal: Crystal, frame: SearchedFrame) -> Pattern:
    """A pattern with the spectrum's own heights, for a method that stores none."""
    blank = Pattern.blank(crystal.lattice, frame.grid)
    orders = half_plane(_SKETCHED_ORDERS, _SKETCHED_ORDERS)
    heights = np.sqrt(frame.power_near(orders @ blank.reciprocal))
    return replace(blank, orders=orders, harmonics=heights.astype(complex))


def peak_variables(account: Account) -> dict[str, tuple]:
    def described(meaning: str, units: str = "1") -> dict[str, str]:
        return {"units": units, "long_name": meaning}

    codes = ", ".join(f"{each.value} {each.name.lower()}" for each in Source)
    return {
        "peak_wave_vector": (
            ("peak", "xy"),
            as_pairs(account.wave_vector),
            described("A strong peak of the spectrum, one of each pair", "1/px"),
        ),
        "peak_power": ("peak", account.power, described("Its power")),
        "peak_significance": ("peak", account.significance, described("Its height over noise")),
        "peak_source": ("peak", account.source, described(f"What it belongs to: {codes}")),
        "peak_crystal": (
            "peak",
            account.crystal.astype(np.int32),
            described("The crystal of a reflection or a superstructure, or -1"),
        ),
    }
