"""When a stack's frames were taken, in seconds from the first."""

import re
from collections.abc import Callable
from contextlib import suppress
from math import isfinite
from typing import Any

Clock = Callable[[int], float]

# Matched against text in lower case, without brackets or underscores.
_SECOND = "s(ec(ond)?s?)?"
_SECONDS = {
    f"f(emto)?{_SECOND}": 1e-15,
    f"p(ico)?{_SECOND}": 1e-12,
    f"n(ano)?{_SECOND}": 1e-9,
    f"(u|µ|μ|micro){_SECOND}": 1e-6,
    f"m(illi)?{_SECOND}": 1e-3,
    _SECOND: 1.0,
    "min(ute)?s?": 60.0,
    "h|h(ou)?rs?": 3600.0,
    "d|days?": 86400.0,
}


def seconds_in(unit: object) -> float | None:
    """None if it is no unit of time. CF's `hours since 2020-01-01` is one."""
    text = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    text = re.sub(r"[\[\]()_\s\0]|since.*", "", text.lower().replace("\\u00b5", "µ"))
    return next((size for name, size in _SECONDS.items() if re.fullmatch(name, text)), None)


def clock(unit: object, interval: Any = None, moments: Any = None) -> Clock | None:
    """From each frame's moment, or else from a steady interval. None if neither tells a time."""
    if (scale := seconds_in(unit)) is None:
        return None
    with suppress(TypeError, ValueError, IndexError):
        # Whole numbers are subtracted as such, since nanoseconds since 1970 overflow a float.
        if moments is not None and isfinite(span := moments[-1] - moments[0]) and span > 0:
            return lambda frame: float(moments[frame] - moments[0]) * scale
    with suppress(TypeError, ValueError):
        if isfinite(step := float(interval) * scale) and step > 0:
            return lambda frame: frame * step
    return None
