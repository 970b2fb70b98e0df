"""What the server and a checkpoint's handler share: a request's limits, and its notes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from stand_in import LastValue

from falcon_x_hf import AmbiguousInput
from falcon_x_hf.common.limits import Limits
from falcon_x_hf.serving import endpoint
from falcon_x_hf.serving.endpoint import Endpoint

DAYS = pd.date_range("2024-01-01", periods=11).astype(str)
VALUES = np.arange(10.0).tolist()


def rows(count):
    return [
        {"item_id": f"s{at}", "date": day, "target": 1.5 + value}
        for at in range(count)
        for day, value in zip(DAYS, VALUES, strict=False)
    ]


def plan(count):
    return [{"item_id": f"s{at}", "date": DAYS[10]} for at in range(count)]


# Each asks for four series of ten steps, and two steps ahead. New items have no history.
FOUR_SERIES = {
    "table": (rows(4), {}),
    "new items": (rows(3), {"future_df": plan(4)}),
    "levels": (rows(3), {"hierarchy": []}),
    "arrays": ([VALUES] * 4, {}),
    "variates": ({"target": [VALUES] * 4}, {}),
}


@pytest.mark.parametrize("limit", ["variates", "output", "history"])
@pytest.mark.parametrize("form", FOUR_SERIES)
def test_a_limit_counts_every_series_and_is_checked_before_any_work(monkeypatch, form, limit):
    pipe, (inputs, options) = LastValue(), FOUR_SERIES[form]
    request = {"inputs": inputs, "parameters": options | {"prediction_length": 2}}
    size = {"variates": 4, "output": 8, "history": 30 if form == "new items" else 40}[limit]
    monkeypatch.setattr(endpoint, "REQUEST_LIMITS", Limits(**{limit: size - 1}))
    monkeypatch.setattr(pipe, "_forecast", lambda *_: 1 / 0)
    with pytest.raises(ValueError, match=f"limited to {size - 1}"):
        Endpoint(pipe)(request)
    monkeypatch.setattr(endpoint, "REQUEST_LIMITS", Limits(**{limit: size}))
    with pytest.raises(ZeroDivisionError):  # the work begins
        Endpoint(pipe)(request)


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        (rows(2), {"future_df": plan(5100), "prediction_length": 1}, "5,000 targets"),
        (np.ones((90, 100_000), np.int8), {}, "5,000,000 values"),
        ({"target": VALUES, "past_covariates": dict.fromkeys(range(100), VALUES)}, {}, "100 targets"),
    ],
    ids=["new items", "long arrays", "wide"],
)
def test_the_stated_limits_hold_for_requests_alone(inputs, options, message):
    pipe, inputs = LastValue(), {"target": inputs} if isinstance(inputs, np.ndarray) else inputs
    with pytest.raises(ValueError, match=f"limited to {message}"):
        Endpoint(pipe)({"inputs": inputs, "parameters": options})
    assert pipe.calls == []
    assert pipe(VALUES, 1001).median.shape[-1] == 1001


def test_a_handlers_answer_carries_its_notes_and_warnings():
    ended = [{"item_id": "gone", "date": f"2023-01-0{day}", "target": 1.5} for day in range(1, 9)]
    with warnings.catch_warnings(action="error"):  # Python would keep a warning's text for good
        answer = Endpoint(LastValue())({"inputs": rows(3) + ended, "parameters": {"hierarchy": []}})
    assert "'gone'" in answer[0].pop("Falcon-X-Warnings")[0]
    assert any(line.startswith("hierarchy: ") for line in answer[0].pop("Falcon-X-Notes"))
    assert answer[0].keys() == answer[1].keys()


def test_a_handlers_question_keeps_its_type(monkeypatch):
    def unsure(*_):
        raise AmbiguousInput("Is it a code?", "na_values", {(np.int64(9999),): "Yes.", (): "No."})

    monkeypatch.setattr("falcon_x_hf.tables.read_table.read_panel", unsure)
    with pytest.raises(AmbiguousInput) as asked:
        Endpoint(LastValue())({"inputs": rows(1)})
    assert str(asked.value) == 'Is it a code? "na_values": [9999]: Yes. "na_values": []: No.'
