"""Prepared phases as bytes, so that one process can hand them to others. They hold no code."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from lisa_stages.analysis.phases.structures.phase import Phase
from lisa_stages.analysis.phases.structures.structure import Structure

# A phase's fields are three labels, its structure, and arrays.
_OF_STRUCTURE = [each.name for each in fields(Structure)]
_OF_PHASE = [each.name for each in fields(Phase)][4:]


def pack(phases: Sequence[Phase]) -> bytes:
    stream = io.BytesIO()
    np.save(stream, json.dumps([(it.name, it.block, it.monolayer) for it in phases]))
    for phase in phases:
        for part, names in ((phase.structure, _OF_STRUCTURE), (phase, _OF_PHASE)):
            for name in names:
                np.save(stream, getattr(part, name))
    return stream.getvalue()


def unpack(content: bytes) -> list[Phase]:
    stream = io.BytesIO(content)

    def arrays(names: list[str]) -> dict[str, np.ndarray]:
        return {name: np.load(stream) for name in names}

    return [
        Phase(name, block, monolayer, Structure(**arrays(_OF_STRUCTURE)), **arrays(_OF_PHASE))
        for name, block, monolayer in json.loads(np.load(stream).item())
    ]
