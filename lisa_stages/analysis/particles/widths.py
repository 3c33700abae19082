"""The width that each crystal's dots share, as the fit moves it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.particles.sites import dot_width
from lisa_stages.common.crystal import Crystal

# A width stays within these shares of the search's, since merged dots give it little hold.
_SHARES = (0.6, 1.25)
# A step is lengthened up to this many times.
_MOST_BOOST = 3


class Widths:
    def __init__(self, crystals: Sequence[Crystal]) -> None:
        self.now = np.array([dot_width(each, each.layers[0].width) for each in crystals])
        widest = list(map(dot_width, crystals, _SHARES[1] * self.now))
        self._limits = _SHARES[0] * self.now, np.array(widest)
        self._asked = self._taken = np.zeros(len(crystals))

    def step(self, asked: NDArray) -> NDArray[np.float64]:
        """Change them by about these shares, and return the factors.

        Neighbours and the lines' offsets give way to a width, so that it asks for too little. The
        last step shows by how much: this is the secant method.
        """
        eased = self._asked - asked
        boost = np.divide(
            self._taken, eased, out=np.ones_like(asked), where=self._taken * eased > 0
        )
        wider = np.clip(self.now * (1 + asked * np.clip(boost, 1, _MOST_BOOST)), *self._limits)
        growth, self.now = wider / self.now, wider
        self._asked, self._taken = asked, growth - 1
        return growth
