"""Each option is declared once, and every route follows that declaration."""

import ast
import inspect
from collections import Counter
from pathlib import Path

import dask.dataframe as dd
import numpy as np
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


FLAGS = [name for name, each in declared(TableSpec, TableRequest).items() if each.type in (bool, bool | None)]
COUNTS = [name for name, each in declared(TableRequest).items() if each.type in (int, int | None)]


@pytest.mark.parametrize("name", [*FLAGS, *COUNTS, "validate_inputs"])
def test_an_option_of_the_wrong_type_is_refused(name):
    is_count = name in COUNTS
    for value in ("2", True, 2.5, [2]) if is_count else ("false", "", 0, 1, [], np.array([True])):
        with pytest.raises(ValueError, match=f"{name}.* must be"):
            LastValue().predict_df(TABLE, **{name: value})
    for value in (2, np.int8(2)) if is_count else (False, np.False_):
        assert len(LastValue().predict_df(TABLE, **{name: value}))


@pytest.mark.parametrize(
    "call",
    [
        lambda: LastValue()([1.0, 2.0], integers="false"),
        lambda: LastValue()([1.0, 2.0], bounds=[False, True]),
        lambda: LastValue().predict_df(TABLE, freq=True),
        lambda: LastValue().predict_df(TABLE, aggregation="sum", aggregation_freq=True),
        lambda: LastValue().quantile_predict([[1.0]], is_multivariate="false"),
        lambda: fx.backtest(TABLE, non_negative="false"),
        lambda: fx.backtest("absent.csv", max_bytes=True),
        lambda: fx.detect_anomalies(TABLE, separate_variates="false"),
        lambda: fx.fill_gaps(TABLE, non_negative="false"),
        lambda: fx.predict_dask(dd.from_pandas(TABLE), cross_learning="false"),
        lambda: fx.finetune(TABLE, 2, "unused", use_cpu="false"),
        lambda: fx.finetune(TABLE, 2, "unused", seed=True),
        lambda: fx.to_dataset(TABLE, 2, in_context="false"),
        lambda: fx.FalconXDataCollator(flexible_context="false"),
        lambda: fx.export_model("unused.pt2", 2, non_negative="false"),
    ],
)
def test_every_route_refuses_the_wrong_type(call):
    with pytest.raises(ValueError, match=r"True|'false'"):
        call()


def test_a_flag_of_none_is_its_default():
    assert TableRequest(non_negative=None, mean=None).non_negative is True
