"""Exported maps lie on the user's own image."""

import numpy as np
import pandas as pd
import pytest
import tifffile

from lisa_stages import simulate
from lisa_stages.cleaning import as_image
from lisa_stages.io.export import export_maps
from lisa_stages.loop import run_rounds
from lisa_stages.result import Result
from lisa_stages.settings import Settings


def test_maps_of_a_cropped_and_binned_image_have_its_pixels_and_its_values(tmp_path):
    scene = simulate.render(simulate.crystal(36, 8), (300, 340), sigma=6, counts=200, background=1)
    preprocessed, final = run_rounds(as_image(scene.image), Settings(crop=(40, 20, 280, 260)))
    assert preprocessed.sizes["x"] < 200
    export_maps(Result(preprocessed, final).to_dataset(), preprocessed, tmp_path)

    maps = {path.stem: tifffile.imread(path) for path in (tmp_path / "overlay").glob("*.tif")}
    assert {each.shape for each in maps.values()} == {(300, 340)}
    assert (maps["recorded"] == scene.image).all()
    shown = np.isfinite(maps["image"])
    assert shown[20:280, 40:320].all()
    assert shown.sum() == 280 * 260
    assert set(np.unique(maps["grains"][shown])) == {0}
    inner = pd.read_csv(tmp_path / "particles.csv").query("60 < x_px < 300 and 40 < y_px < 260")
    y, x = np.indices(shown.shape)
    for row in inner.itertuples():
        dot = np.where(np.hypot(x - row.x_px, y - row.y_px) < 12, maps["layers"].clip(0), 0)
        centre = [np.average(x, weights=dot), np.average(y, weights=dot)]
        assert centre == pytest.approx([row.x_px, row.y_px], abs=0.3)
    assert len(inner) > 30
