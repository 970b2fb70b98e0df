from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hierarchy_table import history_and_forecast
from matplotlib import pyplot
from stand_in import LastValue, panel_of

from falcon_x_hf.evaluation.backtest import backtest
from falcon_x_hf.report.plotting import plot_forecast, plot_table

matplotlib.use("Agg")

DAYS = pd.date_range("2024-01-01", periods=30)
WIDE = pd.DataFrame({"x": np.arange(30.0), "y": -np.arange(30.0)}, DAYS)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def lines(ax, label):
    return [
        (list(line.get_xdata()), list(line.get_ydata())) for line in ax.lines if line.get_label() == label
    ]


def test_a_table_gets_a_panel_per_variate_on_its_dates():
    forecast = LastValue().predict_df(WIDE[:25], prediction_length=3)
    for figure in (
        plot_forecast(forecast, WIDE, history_length=2),
        plot_forecast(forecast, WIDE[:25], WIDE[25:], history_length=2),
    ):
        assert [ax.get_title("left") for ax in figure.axes] == ["x", "y"]
        ax = figure.axes[1]
        assert lines(ax, "history") == [(list(DAYS[23:25]), [-23, -24])]
        assert lines(ax, "median") == [(list(DAYS[25:28]), [-24] * 3)]
        assert lines(ax, "actual") == [(list(DAYS[25:28]), [-25, -26, -27])]
        band = ax.collections[0]
        heights = band.get_paths()[0].vertices[:, 1]
        assert (band.get_label(), heights.min(), heights.max()) == (
            "80% band",
            pytest.approx(-24.4),
            pytest.approx(-23.6),
        )


def test_a_short_history_and_one_actual_value():
    df = WIDE.reset_index(names="date")
    forecast = LastValue().predict_df(df[:2], prediction_length=1, freq="D")
    ax = plot_forecast(forecast, df[:2], df[2:3]).axes[0]
    assert lines(ax, "history") == [(list(DAYS[:2]), [0, 1])]
    assert lines(ax, "actual") == [([DAYS[2]], [2])]


def test_an_array_forecast():
    history = WIDE.to_numpy().T
    forecast = LastValue()([{"target": history}], 2, [0.9, 0.1])[0]
    ax = plot_forecast(forecast, history, [[5, 6], [7, None]]).axes[0]
    assert lines(ax, "median") == [([30, 31], [29, 29])]
    assert lines(ax, "actual") == [([30, 31], [5, 6])]
    with pytest.raises(ValueError, match="has 2 variates, but history has 30"):
        plot_forecast(forecast, history.T)


def test_a_backtest_shows_each_window():
    ax = backtest(WIDE.to_period(), LastValue(), prediction_length=2, windows=3).plot().axes[0]
    assert [values for _, values in lines(ax, "median")] == [[23, 23], [25, 25], [27, 27]]
    assert lines(ax, "actual") == [(list(DAYS[24:]), list(range(24, 30)))]


def test_many_series_are_cut_short_and_labels_stay_text(tmp_path):
    ids = ["$x$", r"$\nonsense{$", "c"]
    df = pd.DataFrame({"item_id": np.repeat(ids, 30), "timestamp": np.tile(DAYS, 3), "target": 1.0})
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plot_forecast(LastValue().predict_df(df), df, path=tmp_path / "plot.svg", max_panels=2)
    drawing = (tmp_path / "plot.svg").read_text(encoding="utf-8")
    for text in ("$x$ · target", r"$\nonsense{$ · target", "The first 2 of 3 variates"):
        assert f">{text}<" in drawing


def test_arguments_in_the_wrong_order():
    with pytest.raises(ValueError, match="Expected rows from predict_df as the first argument"):
        plot_forecast(WIDE, LastValue().predict_df(WIDE))


def test_control_characters_leave_the_svg_valid(tmp_path):
    df = WIDE.assign(item_id="\x1b[32mA\x0b")
    plot_forecast(LastValue().predict_df(df, target="x"), df, path=tmp_path / "plot.svg")
    assert ElementTree.parse(tmp_path / "plot.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(("end", "label"), [("2015-12-31", "2015 to 2016"), ("2015-11-30", "2015")])
def test_the_year_in_the_corner_holds_for_every_tick(end, label):
    df = pd.Series(np.arange(200.0), pd.date_range(end=end, periods=200))
    figure = backtest(df, LastValue(), prediction_length=14, windows=4).plot()
    figure.draw_without_rendering()
    assert figure.axes[0].xaxis.get_offset_text().get_text() == label


def test_a_backtest_shows_its_baseline():
    ax = backtest(WIDE, LastValue(), prediction_length=2, windows=1).plot().axes[0]
    assert lines(ax, "Seasonal Naive") == [(list(DAYS[28:]), [21, 22])]


def test_totals_are_drawn_after_the_totals_of_the_history(pipe):
    weeks = pipe.predict_df(WIDE[:17], prediction_length=11, aggregation="sum", aggregation_freq="W")
    ax = plot_forecast(weeks, WIDE[:17], WIDE[17:]).axes[0]
    assert lines(ax, "history") == [([DAYS[0], DAYS[7]], [21, 70])]
    assert lines(ax, "actual") == [([DAYS[21]], [168])]
    assert [text.get_text() for text in ax.texts] == ["partial"]
    highest = pipe.predict_df(WIDE, prediction_length=12, aggregation="max", aggregation_indices=[0, 2])
    assert lines(plot_forecast(highest, WIDE).axes[0], "history") == [([DAYS[6], DAYS[18]], [8, 20])]


def test_a_series_needs_no_actual_rows_and_a_new_one_no_history():
    df = WIDE.reset_index(names="timestamp").melt("timestamp", var_name="item_id", value_name="target")
    past, later = df[df["timestamp"] < DAYS[25]], df[df["timestamp"] >= DAYS[25]]
    forecast = LastValue().predict_df(past, prediction_length=2)
    x, y = plot_forecast(forecast, past, later[later["item_id"] == "y"]).axes
    assert (lines(x, "actual"), lines(y, "actual")) == ([], [(list(DAYS[25:27]), [-25, -26])])
    assert lines(plot_forecast(forecast, past, later[:0]).axes[1], "actual") == []
    x, y = plot_forecast(forecast, past[past["item_id"] == "x"], history_length=1).axes
    assert (lines(x, "history"), lines(y, "history")) == ([([DAYS[24]], [24])], [])
    with pytest.raises(ValueError, match="has the series 'x', but the table"):
        plot_forecast(forecast, past.assign(item_id=past["item_id"] + "2"))


def test_a_hierarchys_node_is_drawn_over_the_sum_of_its_series():
    history, forecast = history_and_forecast()
    history.loc[(history["item_id"] == "i4") & (history["timestamp"] == DAYS[10]), "target"] = (
        np.nan
    )  # no dip
    by_item = panel_of(history[["item_id", "timestamp", "target"]])  # the forecast's rows tell the attributes
    total, _, south = plot_table(forecast, by_item, None, max_panels=3).axes
    assert lines(total, "history")[0][1] == [31] * 7 + [63] * 21
    assert lines(south, "history")[0][1] == [16] * 7 + [48] * 21
    food, _ = plot_forecast(forecast[forecast["level"] == "category"], history).axes
    assert lines(food, "history") == [(list(DAYS[:28]), [21] * 28)]


def test_an_id_may_be_named_level():
    df = pd.concat([WIDE.assign(site="a", level=name) for name in ("total", "series")])
    figure = plot_forecast(LastValue().predict_df(df, id_column=["site", "level"], target="x"), df)
    assert [lines(ax, "history")[0][1][-1] for ax in figure.axes] == [29, 29]


def test_a_forecast_shows_itself_in_a_notebook():
    one, several = (LastValue()(x, 2, [0.9]) for x in (WIDE["x"].to_numpy(), WIDE.to_numpy().T))
    assert one._repr_html_().startswith('<img src="data:image/png;base64,iVBOR')
    assert "<td>-29.0</td>" in (html := several._repr_html_()) and "<td>29.4</td>" in html
    assert not pyplot.get_fignums()  # or the notebook would show the picture twice


def test_a_figure_stacks_a_period_that_has_begun_on_what_is_booked():
    df = pd.DataFrame({"timestamp": DAYS[:17], "target": 10.0})
    weeks = {"prediction_length": 11, "aggregation_freq": "W"}
    ax = plot_forecast(LastValue().predict_df(df, aggregation="sum", **weeks), df).axes[0]
    assert lines(ax, "median")[0][1] == pytest.approx([70, 70], rel=0.01)
    ax = plot_forecast(LastValue().predict_df(df, aggregation="max", **weeks), df).axes[0]
    assert lines(ax, "median")[0][1] == pytest.approx([10, 10], rel=0.05)
