"""The bundled weights use all of their prototypes, and not in the same way for every variate."""

from pathlib import Path

import pandas as pd

from falcon_x_hf.pretraining.prototypes import attention_maps, recorded_queries

WEATHER = Path(__file__).parents[2] / "examples" / "seattle-weather.csv"


def test_no_prototype_takes_over_a_map_and_unlike_variates_differ(pipe):
    values = pd.read_csv(WEATHER).select_dtypes("number").to_numpy().T
    with recorded_queries(pipe.model) as queries:
        pipe(values[:, -400:], 14, in_context=False)
    maps = attention_maps(pipe.model, queries)
    assert maps.mean(1).min() > 0.02 and maps.mean(1).max() < 0.6
    assert (maps.amax(1) - maps.amin(1)).amax(-1).min() > 0.05
