"""The recipe for overruling the search runs, and prints what its comments say."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/overruling.md"


def test_the_recipe_takes_a_wrong_answer_to_a_right_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL))
    exec(code, {})
    stated = re.findall(r"^# (.*)", code, re.MULTILINE)
    assert len(stated) == 3
    assert capsys.readouterr().out.splitlines() == stated
