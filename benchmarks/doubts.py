"""Count how often wrong answers are doubted, and how often right ones are.

    python benchmarks/doubts.py [--scenes 20] [--first 0] [FAMILY... | ordinary | inverted]

The families lie at the method's limits. `ordinary` takes those of accuracy.py, and `inverted` the
same as negatives, with no setting.
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from accuracy import generator, matches, row
from accuracy_scenes import FAMILIES, Case
from doubt_scenes import HARD

from lisa_stages import separate


def judged(case: Case, **settings: Any) -> tuple[bool, bool]:
    """Whether the answer is right, and whether it is doubted."""
    result, planted = separate(case.scene.image, **settings), case.scene.layers
    found = all(any(matches(each, true, case) for each in result.layers) for true in planted)
    return found and len(result.layers) == len(planted), bool(result.to_dict()["doubts"])


def inverted(case: Case) -> Case:
    image = case.scene.image
    return replace(case, scene=replace(case.scene, image=image.max() - image))


def count(name: str, answers: Iterable[tuple[bool, bool]]) -> None:
    tally = Counter(answers)
    shares = [
        f"{tally[right, True]} of {tally[right, True] + tally[right, False]}"
        for right in (False, True)
    ]
    row(name, *shares)


def main() -> None:
    families = {family.__name__: family for family in HARD}
    parts = [*families, "ordinary", "inverted"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--scenes", type=int, default=20, help="scenes a family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.scenes)
    row("Scenes", "Wrong answers doubted", "Right answers doubted")
    row("---", "---", "---")
    for part in arguments.parts or parts:
        chosen = FAMILIES if part in ("ordinary", "inverted") else [families[part]]
        cases = (family(generator(family.__name__, seed)) for family in chosen for seed in seeds)
        cases = map(inverted, cases) if part == "inverted" else cases
        count(part, (judged(case, **HARD.get(chosen[0], {})) for case in cases))


if __name__ == "__main__":
    main()
