"""`lisa separate`: one image, in one process."""

import json
from pathlib import Path
from typing import Annotated

import typer

from lisa_stages.cli.options import Assignments, Config, given_settings
from lisa_stages.cli.terminal import output_held_back
from lisa_stages.common.startup import prepare_for_arrays


def separate(
    image: Annotated[Path, typer.Argument(metavar="IMAGE", help="An image file.")],
    assignments: Assignments = None,
    config: Config = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the record, as in results.jsonl.")
    ] = False,
) -> None:
    """Find the lattices in one image, and write no files."""
    prepare_for_arrays()
    from lisa_stages import api
    from lisa_stages.io.images import read_sample
    from lisa_stages.io.provenance import checksum, provenance
    from lisa_stages.settings import parse_settings

    settings = parse_settings(given_settings(config, assignments))
    with output_held_back():
        result = api.separate(read_sample(image, settings), **settings.model_dump())
        result.sample = image.stem
        if as_json:
            origin = provenance(str(image), checksum(image), settings.model_dump(mode="json"))
            answer = json.dumps({**result.to_dict(), "provenance": origin}, allow_nan=False)
        else:
            answer = str(result)
    print(answer)
