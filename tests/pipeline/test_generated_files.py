import runpy

import pytest
import yaml
from snakemake.exceptions import WorkflowError
from snakemake.utils import validate

from lisa_stages.pipeline import WORKFLOW


def test_the_schemas_and_the_tables_of_settings_and_stores_match_the_code():
    generated = runpy.run_path(WORKFLOW / "tools" / "generate.py")["generated"]
    for path, text in generated():
        assert (WORKFLOW / path).read_text("utf-8") == text, f"{path}: run `make generated`"


def test_the_schema_takes_the_shipped_config_and_refuses_a_bad_value():
    config = yaml.safe_load((WORKFLOW / "config" / "config.yaml").read_text())
    schema = str(WORKFLOW / "workflow" / "schemas" / "config.schema.yaml")
    validate(config, schema, set_default=False)
    with pytest.raises(WorkflowError, match="'zip' is not one of"):
        validate(config | {"store": "zip"}, schema, set_default=False)
