"""How a record compares with the readings of a real image that count as right.

The readings are model-labelled, from Fourier peaks checked on overlays.
"""

from __future__ import annotations

from enum import IntEnum
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from lisa_stages import Lattice

# A grain that a reading does not list has the area of its first cell, within this share.
OTHER_GRAINS = 0.2


class Grade(IntEnum):
    RIGHT = 0
    PARTLY = 1  # the lattices are right, but not their sites, vacancies or arrangement
    WRONG = 2  # a lattice is missed or invented


class Cell(BaseModel):
    b1: tuple[float, float]
    b2: tuple[float, float]
    layers: tuple[int, int]  # the fewest and the most that are plausible

    @property
    def basis(self) -> np.ndarray:
        return np.array([complex(*self.b1), complex(*self.b2)])

    def error(self, found: Lattice) -> float:
        """The share by which its vectors miss those of the lattice, if they are a basis of it."""
        k1, k2 = np.rint(found.indices(self.basis))
        if abs(k1[0] * k2[1] - k1[1] * k2[0]) != 1:
            return np.inf
        return float(abs((k1 * found.b1 + k2 * found.b2) / self.basis - 1).max())


class Reading(BaseModel):
    cells: list[Cell]
    arrangement: Literal["single", "side_by_side", "stacked"] | None
    tolerance: float
    complete: bool  # whether it lists every grain
    polarity: Literal["bright", "dark"] | None = None
    most_vacancies: float = np.inf

    def grade(self, record: dict[str, Any]) -> Grade:
        counts = np.zeros(len(self.cells), int)
        for layer in record["layers"]:
            found = Lattice(complex(*layer["b1"]), complex(*layer["b2"]))
            errors = [cell.error(found) for cell in self.cells]
            if min(errors, default=np.inf) <= self.tolerance:
                counts[np.argmin(errors)] += 1
            elif not self._allows_unlisted(found):
                return Grade.WRONG
        fewest, most = np.reshape([cell.layers for cell in self.cells], (-1, 2)).T
        if fewest[counts == 0].any():
            return Grade.WRONG
        plausible = (fewest <= counts).all() and (counts <= most).all()
        plausible &= self.polarity in (None, record["polarity"])
        plausible &= sum(each["vacancies"] or 0 for each in record["layers"]) <= self.most_vacancies
        return Grade.RIGHT if plausible and self._is_arranged_as(record) else Grade.PARTLY

    def _allows_unlisted(self, found: Lattice) -> bool:
        if self.complete:
            return False
        return abs(found.area / Lattice(*self.cells[0].basis).area - 1) <= OTHER_GRAINS

    def _is_arranged_as(self, record: dict[str, Any]) -> bool:
        stacked = any(each["arrangement"] == "stacked" for each in record["relations"])
        return {
            None: True,
            "single": len(record["crystals"]) == 1,
            "side_by_side": not stacked,
            "stacked": stacked,
        }[self.arrangement]


class Answer(BaseModel):
    sample: str
    readings: list[Reading]  # several, where experts would describe the image in several ways


def load_answers(path: Path) -> dict[str, Answer]:
    answers = map(Answer.model_validate_json, path.read_text(encoding="utf-8").splitlines())
    return {each.sample: each for each in answers}


def best_grade(record: dict[str, Any], answer: Answer) -> Grade:
    return min(each.grade(record) for each in answer.readings)
