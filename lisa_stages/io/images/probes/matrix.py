"""Omicron Matrix, through access2theMatrix: a file a channel, and a session's log of parameters."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from lisa_stages.common.calibration import Step
from lisa_stages.errors import LisaError
from lisa_stages.io.images.entry import SPECTRUM, Entry, refused
from lisa_stages.io.images.formats import matrix_logs
from lisa_stages.io.images.probes.scans import directed, scan

_SCANNER = "EEPA::XYScanner."


@contextmanager
def open_matrix(path: Path) -> Iterator[list[Entry]]:
    from access2thematrix import MtrxData

    if "(" in path.suffix:  # such as .I(V)_mtrx
        yield [refused("", SPECTRUM)]
        return
    _check_names(path)
    data = MtrxData()
    traces, message = data.open(str(path))
    if not message.startswith("Error") and data.param["BREF"] != path.name:
        # The library would go on with the parameters of the session's last scan.
        raise LisaError(
            f"{matrix_logs(path)[-1].name} does not list it; give it back its own name, or copy "
            "that file again now that the session has ended"
        )
    if not traces:
        raise ValueError(message.replace(path.name, "").strip(" ."))
    width, height, columns, rows = (
        data.param[_SCANNER + name][0] for name in ("Width", "Height", "Points", "Lines")
    )
    zoom = data.param.get(_SCANNER + "Zoom", [1])[0] or 1
    x, y = Step.from_file(width / zoom / columns, "m"), Step.from_file(height / zoom / rows, "m")
    entries = []
    for trace in traces.values():
        # The bottom line comes first, and a scan that was stopped has only the lines it reached.
        if (pixels := data.select_image(trace)[0].data[::-1]).size:
            way, _, slow = trace.partition("/")
            name = f"{directed(data.channel_name, way == 'backward')}/{slow}"
            entries.append(scan(name, pixels.shape, x, y, pixels.view))
    # Whatever its signal, the first trace stands for the file.
    yield [replace(entry, preferred=entry is entries[0]) for entry in entries]


def _check_names(path: Path) -> None:
    session, dashes, _ = path.name.rpartition("--")
    if path.suffix == ".mtrx":
        raise LisaError("it holds a session's parameters; name one of its scans, such as a .Z_mtrx")
    if not dashes:
        raise LisaError("only its own name, such as NAME--1_1.Z_mtrx, leads to its parameters")
    if not matrix_logs(path):
        raise LisaError(f"its size is in {session}_0001.mtrx, which is missing; put it beside it")
