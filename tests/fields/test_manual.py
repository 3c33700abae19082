"""The recipes in docs/fields.md run, and print what their comments say."""

import re
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs/fields.md"


def test_each_recipe_prints_its_stated_answer(capsys):
    code = "".join(re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL))
    exec(code, {})
    stated = re.findall(r"^# (.*)", code, re.MULTILINE)
    assert len(stated) == 9
    assert capsys.readouterr().out.splitlines() == stated
