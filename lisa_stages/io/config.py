"""Config files: YAML with a setting a line."""

from pathlib import Path
from typing import Any

import yaml

from lisa_stages.errors import LisaError
from lisa_stages.io.text import decodings, read_bytes
from lisa_stages.settings import parse_run_settings, setting_name


def load_config(path: str | Path) -> dict[str, Any]:
    """A config file's settings, checked, for `parse_run_settings` or `parse_settings`.

    Values stay text, so that YAML cannot turn `dataset: 010` into 8 or `out: no` into False.
    """
    path = Path(path).expanduser()
    readings = decodings(read_bytes(path, "config file"))
    try:
        values = _values(yaml.compose(_with_plain_spaces(readings[0]), yaml.SafeLoader))
        if len(readings) > 1 and not all(
            str(values[key]).isascii() for key in values.keys() - {"pixel_size"}
        ):
            raise LisaError("it has accented letters in an unknown code page; save it as UTF-8")
        parse_run_settings(values)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}" if mark else "it"
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise LisaError(
            f"{path}: {place} is not valid YAML ({problem}); write `setting: value` on each line"
        ) from None
    except LisaError as error:
        raise LisaError(f"{path}: {error}") from None
    return values


def _with_plain_spaces(text: str) -> str:
    """Tabs and the no-break spaces of pasted text mean spaces, though YAML does not say so."""
    return text.replace("\xa0", " ").expandtabs(2)


def _values(document: yaml.Node | None) -> dict[str, Any]:
    if document is None or document.tag.endswith(":null"):
        return {}
    if not isinstance(document, yaml.MappingNode):
        raise LisaError("it holds no settings; write `setting: value` on each line")
    values: dict[str, Any] = {}
    for key, node in document.value:
        name, line = setting_name(key.value), key.start_mark.line + 1
        if name in values:
            raise LisaError(f"line {line} sets {name!r} a second time; keep one of the two")
        values[name] = _texts(node, f"line {line} nests values under {name!r}")
    return values


def _texts(node: yaml.Node, fault: str, depth: int = 0) -> Any:
    """Text, or lists of it. The deepest are the places of each crystal's sites."""
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    if isinstance(node, yaml.SequenceNode) and depth < 3:
        return [_texts(item, fault, depth + 1) for item in node.value]
    raise LisaError(f"{fault}; give each a line, unindented")
