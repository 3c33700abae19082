"""`separate` takes a path or a HyperSpy signal, as it takes what `read_image` returns."""

import numpy as np
import pytest

from lisa_stages import LisaError, separate, simulate

signals = pytest.importorskip("hyperspy.signals")


@pytest.fixture(scope="module")
def image():
    return np.asarray(simulate.render(simulate.crystal(12), (96, 128), noise=0.03).image)


def calibrated(data):
    signal = signals.Signal2D(data, metadata={"General": {"title": "film"}})
    for axis, scale in zip(signal.axes_manager.signal_axes, (0.02, 0.03), strict=True):
        axis.scale, axis.units = scale, "nm"
    return signal


def sides(result):
    (crystal,) = result.to_dict()["crystals"]
    return sorted([crystal["a_nm"], crystal["b_nm"]])


@pytest.mark.parametrize("form", ["signal", "lazy", "file"])
def test_a_signals_calibration_reaches_the_answer(tmp_path, image, form):
    signal = calibrated(np.stack([np.zeros_like(image), image]))
    signal.save(tmp_path / "film.hspy")
    given = {"signal": signal, "lazy": signal.as_lazy(), "file": str(tmp_path / "film.hspy")}[form]
    result = separate(given, frame=1, max_rounds=1)
    assert result.sample == "film"
    assert sides(result) == pytest.approx([0.24, 0.36], rel=0.01)


def test_a_signal_that_is_no_single_image_is_refused_with_the_remedy(image):
    with pytest.raises(LisaError, match=r"stack with frames 0 to 1; set frame"):
        separate(calibrated(np.stack([image, image])))
    with pytest.raises(LisaError, match="4-D data"):
        separate(calibrated(np.zeros((3, 3, 32, 32))))
