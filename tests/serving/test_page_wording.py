"""The page's messages name only what the page has."""

import ast
import re
from pathlib import Path

import pytest

import falcon_x_hf
from falcon_x_hf.common.options import declared
from falcon_x_hf.forecasting.request import TableRequest
from falcon_x_hf.serving.controls import CONTROLS
from falcon_x_hf.serving.wording import in_page_terms
from falcon_x_hf.tables.spec import FileSpec, TableSpec


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Correct it, or set na_values= if it is.", "Correct it, or set “Also means missing” if it is."),
        ("far off; na_values=[] keeps them", "far off; “Keep codes as values” keeps them"),
        ("set holidays= to choose, or holidays=False", "set “Public holidays” to choose, or “No holidays”"),
        ('Set empty_steps="zero".', "Set “Steps without a row” to “Zero”."),
        ('empty_steps="missing" leaves them', "“Steps without a row: Unknown” leaves them"),
        ("It ended. Set own_ends=True.", "It ended. Tick “Keep ended series”."),
        ("cp1252 (if names look wrong, set --encoding)", "cp1252 (if names look wrong, set “Encoding”)"),
        ("future_df is empty.", "The plan is empty."),
        ("It is large. Set max_bytes= higher, or use Dask. Sorry.", "It is large. Sorry."),
        ("Send it in parts, or run falcon-x forecast.", "Send it in parts."),
        ("No column 'freq=1; --sheet stamp' or \"it's a=b\".", None),
    ],
)
def test_options_become_controls_and_the_users_text_stays(message, expected):
    assert in_page_terms(message) == (expected or message)


def test_each_control_sets_a_declared_option():
    assert {control.option for control in CONTROLS} <= set(declared(TableSpec, FileSpec, TableRequest))


def test_each_question_of_the_reader_has_a_control_and_a_plain_heading():
    asked = set()
    for path in Path(falcon_x_hf.__file__).parent.rglob("*.py"):
        source = path.read_text("utf-8")
        if not re.search(r"(AmbiguousInput|IrregularStamps)\(", source):
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("AmbiguousInput", "IrregularStamps"):
                asked |= {option.value for option in node.args[1:2] if isinstance(option, ast.Constant)}
    assert "aggregate" in asked and asked <= {control.option for control in CONTROLS if control.question}
