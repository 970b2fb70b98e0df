"""What type checkers and editors are told agrees with what runs."""

import ast
import inspect
import typing
from pathlib import Path

import falcon_x_hf as fx


def test_type_checkers_see_the_names_that_run():
    tree = ast.parse(Path(fx.__file__).read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    seen = {alias.asname: node.module for node in imports for alias in node.names}
    assert seen == fx._PUBLIC | {"DEFAULT_CHECKPOINT": "common.bundled"}
    assert dir(fx) == sorted(seen)


def test_the_typed_signature_of_predict_df_is_the_real_one():
    real = inspect.signature(fx.FalconXPipeline.predict_df).parameters.items()
    typed = inspect.signature(typing.get_overloads(fx.FalconXPipeline.predict_df)[0]).parameters.items()
    assert [name for (name, one), (_, other) in zip(real, typed, strict=True) if one != other] == [
        "output_type"
    ]
