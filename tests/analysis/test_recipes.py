"""The recipes in the docs run, and print what their comments say."""

import re
from pathlib import Path

from lisa_stages import simulate

RECIPES = Path(__file__).parents[2] / "docs/recipes.md"


def test_each_recipe_prints_its_stated_answer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, scene in simulate.demo_scenes().items():
        scene.save(f"demo/demo-images/{name}.tif")
    code = "".join(re.findall(r"```python\n(.*?)```", RECIPES.read_text("utf-8"), re.DOTALL))
    exec(code, {})
    stated = re.findall(r"^# (.*)", code, re.MULTILINE)
    assert len(stated) == 13
    assert capsys.readouterr().out.splitlines() == stated
