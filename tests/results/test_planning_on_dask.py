import pandas as pd
import pytest
from shops import LEVELS, shops, with_new_item

import falcon_x_hf as fx

dd = pytest.importorskip("dask.dataframe")
HISTORY, PLAN, _ = shops()
YOUNG = HISTORY[(HISTORY["item_id"] != "drink-2") | (HISTORY["timestamp"] > "2025-03-13")]
NEW = with_new_item(with_new_item(PLAN, store=9), "toys-2", "game")
LEAD_TIMES = {name: range(1 + len(name) % 3) for name in HISTORY["item_id"]}


@pytest.mark.parametrize(
    ("history", "plan", "partitions", "options"),
    [
        (YOUNG, NEW, 3, {"hierarchy": LEVELS, "explain": True}),
        (pd.concat([HISTORY[HISTORY["store"] == 0], NEW[NEW["store"] % 9 == 0]]), None, 9, {}),
        (
            HISTORY,
            None,
            2,
            {"bounds": (0, 150), "integers": True, "aggregation": "sum", "aggregation_indices": LEAD_TIMES},
        ),
    ],
)
def test_dask_gives_the_rows_of_predict_df(pipe, history, plan, partitions, options):
    expected = pipe.predict_df(history, plan, prediction_length=7, **options)
    table = dd.from_pandas(history.reset_index(drop=True), partitions)
    lazy = fx.predict_dask(table, plan, prediction_length=7, **options)
    found = lazy.compute(scheduler="synchronous")
    assert list(lazy.columns) == list(expected.columns)
    keys = list(expected.columns[: expected.columns.get_loc("predictions")])
    found, expected = (own.sort_values(keys, ignore_index=True) for own in (found, expected))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-3, atol=1e-3)
