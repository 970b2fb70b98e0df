"""Amounts are read whatever stands around them, and whichever encoding is guessed. Labels stay text."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from asking import answers
from stand_in import panel_of_file

from falcon_x_hf.files.reading import read_table

DAYS = pd.date_range("2024-01-01", periods=30)


@pytest.fixture
def saved(tmp_path):
    def saved(texts, encoding="utf-8", **others):
        df = pd.DataFrame({"date": DAYS[: len(texts)], **others, "x": texts})
        df.to_csv(tmp_path / "table", index=False, encoding=encoding)
        return tmp_path / "table"

    return saved


def guess(monkeypatch, encoding):
    monkeypatch.setattr("chardet.detect", lambda data, **options: {"encoding": encoding})


WESTERN = {
    "pounds": lambda value: f"{'-' * (value < 0)}£{abs(value):,.2f}",
    "whole pounds": lambda value: f"£{value:.0f}",
    "accounts": lambda value: f"(£{-value:,.2f})" if value < 0 else f"£{value:,.2f}",
    "euros behind": lambda value: f"{value:,.2f} €".replace(",", " ").replace(" ", "\xa0").replace(".", ","),
    "groups": lambda value: f"{value:,.0f}".replace(",", "\xa0"),
    "Swiss groups": lambda value: f"{value:,.2f}".replace(",", "\u2019"),
}


@pytest.mark.parametrize("form", WESTERN)
@pytest.mark.parametrize("guessed", [None, "cp1252", "cp874", "cp1251", "cp850", "mac_roman", "koi8-r"])
def test_no_number_depends_on_the_guessed_encoding(saved, monkeypatch, form, guessed):
    if guessed:
        guess(monkeypatch, guessed)
    for seed in range(2):
        values = np.random.default_rng(seed).integers(-200, 3000, 30).tolist()
        panel = panel_of_file(saved(list(map(WESTERN[form], values)), "cp1252"))
        assert panel.targets.tolist() == [values]


@pytest.mark.parametrize(
    "texts", [["\u20135.25"] * 9, ["\u2013£5.25", "£6.25", "£7.25"], ["\u20135.25", "6.25"]]
)
def test_a_garbled_minus_is_no_unit(saved, monkeypatch, texts):
    guess(monkeypatch, "mac_roman")
    with pytest.raises(ValueError):
        panel_of_file(saved(texts, "cp1252"), target="x")


@pytest.mark.parametrize(
    "form",
    [
        "Rs {:,.2f}",
        "R{:.2f}",
        "AUD {:,.2f}",
        "SEK {}",
        "฿{:.0f}",
        "Â£{:,.2f}",
        "\ufffd{:.0f}",
        "{:.1f}kg",
        "{}円",
    ],
)
def test_a_column_of_amounts_is_not_text(saved, form):
    values = np.random.default_rng(0).integers(500, 3000, 30).tolist()
    texts = list(map(form.format, values))
    assert panel_of_file(saved(texts, units=1)).targets[1].tolist() == values
    with pytest.raises(ValueError, match="row 12 has 'lots'"):
        panel_of_file(saved([*texts[:10], "lots", *texts[11:]], units=1))


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["215.1K", "406.2K", "938.9K"], [215_100, 406_200, 938_900]),
        (["950", "1.2k", "-", "1.05M", "2B"], [950, 1200, np.nan, 1_050_000, 2e9]),
        (["$1.2m", "$3bn", "-$40k"], [1_200_000, 3e9, -40_000]),
        (["215,1K", "1,2 M", "980K"], [215_100, 1_200_000, 980_000]),
    ],
)
def test_abbreviated_numbers(saved, texts, values):
    np.testing.assert_array_equal(panel_of_file(saved(texts)).targets[0], values)


@pytest.mark.parametrize("guessed", ["cp1252", "cp874"])
def test_amounts_in_a_row_and_an_accountants_zero(tmp_path, monkeypatch, guessed):
    guess(monkeypatch, guessed)
    values = [0 if number % 7 == 3 else 120 + number for number in range(30)]
    row = ",".join(f" £ {value or '-'} " for value in values)
    (tmp_path / "table").write_text(f"Line,{','.join(DAYS.strftime('%F'))}\nRent,{row}", "cp1252")
    assert panel_of_file(tmp_path / "table").targets.tolist() == [values]


def test_a_slip_is_no_abbreviation(saved):
    with pytest.raises(ValueError, match="row 5 has '12B'"):
        panel_of_file(saved(["120", "131", "125", "12B", "119"]))


@pytest.mark.parametrize(
    ("labels", "encoding"),
    [
        (["5K", "10K"], "utf-8"),
        (["1M", "3M", "1Y"], "utf-8"),
        (["1.5L", "2.5L"], "utf-8"),
        (["E11.65", "J45.20"], "utf-8"),
        (["v1.2", "v1.3"], "utf-8"),
        (["PM2.5", "PM10"], "utf-8"),
        (["RON 95", "RON 98"], "utf-8"),
        (["店1", "店2"], "gb18030"),
        (["1月", "2月"], "utf-8"),
        (["\u041c1", "\u041c2"], "cp1251"),
    ],
)
def test_labels_with_digits_stay_text(saved, monkeypatch, labels, encoding):
    guess(monkeypatch, encoding)
    assert read_table(saved(labels * 10, encoding, y=0.5)).df["x"].tolist() == labels * 10


def test_a_hierarchy_adds_no_currencies(saved):
    path = saved(["$12"] * 10 + ["¥1800"] * 10, shop=["a"] * 10 + ["b"] * 10)
    assert len(panel_of_file(path)) == 2
    with pytest.raises(ValueError, match="mixes units"):
        panel_of_file(path, hierarchy=[])


@pytest.mark.parametrize("target", [None, "x", "y"])
def test_a_mark_that_nothing_settles_is_a_question(tmp_path, target):
    pd.DataFrame({"date": DAYS[:3], "x": ["1.234", "2.345", "3.456"], "y": 1}).to_csv(
        tmp_path / "table", sep=";", index=False
    )
    panels = answers(partial(panel_of_file, tmp_path / "table"), "decimal", target=target)
    firsts = {mark: panel.covariates.get("x", panel.targets[0])[0] for mark, panel in panels.items()}
    assert list(firsts.items()) == [(",", 1234), (".", 1.234)]
