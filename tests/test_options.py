"""Each option is declared once, and every route follows that declaration."""

import ast
import inspect
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from stand_in import LastValue

import falcon_x_hf as fx
from falcon_x_hf.cli.main import build_parser
from falcon_x_hf.common.options import declared
from falcon_x_hf.forecasting.request import TableRequest
from falcon_x_hf.tables.spec import ACROSS_SERIES, FROM_THE_PLAN, TableSpec

TABLE = pd.DataFrame({"timestamp": range(9), "target": 1.0})
ROUTES = [fx.FalconXPipeline.predict_df, fx.backtest, fx.predict_dask, fx.detect_anomalies, fx.finetune]


def test_predict_df_spells_every_option_of_a_table():
    parameters = inspect.signature(fx.FalconXPipeline.predict_df).parameters
    for name, option in declared(TableSpec, without=FROM_THE_PLAN).items():
        assert parameters[name].default == option.default


@pytest.mark.parametrize("route", ROUTES)
def test_docstrings_list_the_options(route):
    for name in declared(TableSpec, without=FROM_THE_PLAN + ACROSS_SERIES):
        assert f"\n    {name}: " in inspect.getdoc(route)


def test_flags_set_the_options():
    args = build_parser().parse_args(
        ["backtest", "a.csv", "--horizon", "3", "--own-ends", "--allow-negative"]
    )
    assert (args.prediction_length, args.own_ends, args.non_negative, args.timezone) == (3, True, False, None)
    flagged = {name for name, option in declared(TableSpec, TableRequest).items() if option.metadata["flag"]}
    assert flagged <= set(vars(args))


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: LastValue().predict_df(TABLE, **options),
        lambda **options: fx.backtest(TABLE, **options),
        lambda **options: fx.detect_anomalies(TABLE, **options),
        lambda **options: fx.predict_dask(TABLE, **options),
        lambda **options: fx.finetune(TABLE, 2, "unused", **options),
    ],
)
def test_an_unknown_option_is_refused_with_the_choices(call):
    with pytest.raises(TypeError, match=r"Unknown option 'time_zone': choose from .* timezone"):
        call(time_zone="UTC")


def test_no_class_name_has_two_meanings():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in Path(fx.__file__).parent.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
