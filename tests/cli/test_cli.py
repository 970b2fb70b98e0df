"""`falcon-x forecast`, `backtest`, `score` and `fill`."""

import io
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from stand_in import LastValue

from falcon_x_hf.cli.main import main

SEATTLE = Path(__file__).parents[2] / "examples" / "seattle-weather.csv"
DAYS = pd.date_range("2024-01-01", periods=22)


@pytest.fixture
def stand_in(monkeypatch):
    pipe = LastValue()
    monkeypatch.setattr("falcon_x_hf.loading.load_pipeline", lambda *_, **__: pipe)
    return pipe


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(
        {"shop": np.repeat(["007", "b"], 22), "date": np.tile(DAYS, 2), "sales": np.arange(44)}
    )
    table = table.assign(price=2.5, promo=np.arange(44) % 3 == 0, sky=["sun", "rain"] * 22)
    table[table["date"] < DAYS[20]].to_csv("sales.csv", index=False)
    table.loc[table["date"] >= DAYS[20], ["shop", "date", "price", "sky"]].to_csv("future.csv", index=False)

    def run(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return run


def test_the_bundled_model_gives_the_numbers_of_predict_df(pipe, tmp_path, capsys):
    output, plot = tmp_path / "forecast.parquet", tmp_path / "forecast.png"
    assert (
        main(["forecast", str(SEATTLE), "--horizon", "5", "--output", str(output), "--plot", str(plot)]) == 0
    )
    expected = pipe.predict_df(pd.read_csv(SEATTLE), prediction_length=5, covariates=[])
    pd.testing.assert_frame_equal(pd.read_parquet(output), expected)
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "ignored: 'weather'" in capsys.readouterr().err


def test_choices_go_to_stderr_and_the_forecast_to_stdout(run, stand_in):
    code, out, err = run("forecast sales.csv --horizon 1 --quantiles 0.5")
    assert code == 0
    assert err.splitlines() == [
        "time: 'date', frequency D, from 2024-01-01 to 2024-01-20",
        "id: 'shop' (2 series)",
        "targets: 'sales', 'price'",
        "past covariates: 'promo'",
        "ignored: 'sky'",
        "effects: none found",
    ]
    assert out.splitlines()[:3] == [
        "shop,date,target_name,predictions,0.5",
        "007,2024-01-21,sales,19.0,19.0",
        "007,2024-01-21,price,2.5,2.5",
    ]


@pytest.mark.parametrize(
    ("options", "large_from", "fast", "dtype"),
    [
        ("", 80, True, "bfloat16"),
        ("", 81, True, None),
        ("", 80, False, None),
        ("--dtype float32", 80, True, "float32"),
        ("--model mine", 80, True, None),
        ("--dtype bfloat16", 81, False, "bfloat16"),
    ],
)
def test_a_large_job_runs_in_bf16_and_says_so(run, monkeypatch, options, large_from, fast, dtype):
    asked = []
    monkeypatch.setattr("falcon_x_hf.cli.running._LARGE_JOB", large_from)
    monkeypatch.setattr("falcon_x_hf.training.precision.has_fast_bf16", lambda on_cpu: fast)
    monkeypatch.setattr(
        "falcon_x_hf.loading.load_pipeline", lambda _, **given: asked.append(given) or LastValue()
    )
    code, _, err = run(f"forecast sales.csv --horizon 1 --device cpu {options}")
    assert (code, asked[0].get("dtype")) == (0, dtype)
    assert ("precision: bfloat16" in err) == (dtype == "bfloat16" and not options)


def test_bf16_moves_a_forecast_by_little_of_its_band(run):
    exact, quick = (
        pd.read_csv(io.StringIO(run(f"forecast {SEATTLE} --horizon 14 --dtype {dtype}")[1]))
        for dtype in ("float32", "bfloat16")
    )
    moved = (quick["predictions"] - exact["predictions"]).abs() / (exact["0.9"] - exact["0.1"])
    assert 0 < moved.max() < 0.02


def test_standard_input(run, stand_in, monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("sales.csv").read_text().encode("utf-16")))
    )
    assert run("forecast - --horizon 2 -q") == (0, run("forecast sales.csv --horizon 2")[1], "")


def test_flags_override_each_choice(run, stand_in):
    run("forecast sales.csv --horizon 1 --target sales")
    assert list(stand_in.entities[0]["past_covariates"]) == ["price", "promo"]
    run("forecast sales.csv --horizon 1 --target sales --covariates sky --cross-learning --allow-negative")
    assert list(stand_in.entities[0]["past_covariates"]) == ["sky"]
    assert stand_in.calls[-1][1] == {"cross_learning": True, "non_negative": False}
    _, out, _ = run(
        "forecast sales.csv --horizon 1 --time date --id --target sales --freq 10D --aggregate max"
    )
    assert out.splitlines()[1].startswith("2024-01-21,sales,41.0,")


@pytest.mark.parametrize(
    "options", ["--target sales", "--quantiles 0.1 0.9", "--covariates", "--na-values -1"]
)
def test_a_list_option_leaves_the_file_behind_it(run, stand_in, options):
    expected = run(f"forecast sales.csv --horizon 1 {options}")
    assert expected[0] == 0
    assert run(f"forecast --horizon 1 {options} sales.csv") == expected
    assert run(f"forecast {options} sales.csv --horizon 1") == expected


def test_a_note_names_the_option_that_undoes_it(run, stand_in):
    Path("codes.csv").write_text("date,t\n2024-01-01,20\n2024-01-02,-99.9\n2024-01-03,21\n2024-01-04,-999\n")
    _, out, err = run("forecast codes.csv --horizon 1")
    assert "2024-01-05,t,21.0" in out
    assert "missing: -999, -99.9 in 't', far from the other values; --na-values with no value keeps" in err
    _, out, err = run("forecast codes.csv --horizon 1 --na-values -999 -99.9")
    assert "2024-01-05,t,21.0" in out and "na-values" not in err


def test_a_lack_of_memory_is_put_in_words(run, monkeypatch):
    monkeypatch.setattr("falcon_x_hf.loading.load_pipeline", lambda *_, **__: bytearray(2**62))
    code, _, err = run("forecast sales.csv --horizon 1 -q")
    assert code == 1 and "too little memory" in err


def test_future_columns_are_known_covariates(run, stand_in):
    code, _, err = run("forecast sales.csv --horizon 2 --future future.csv")
    assert code == 0
    assert "targets: 'sales'\npast covariates: 'promo'\nknown covariates: 'price', 'sky'" in err
    known = stand_in.entities[0]["future_covariates"]
    assert {name: values.tolist() for name, values in known.items()} == {
        "price": [2.5, 2.5],
        "sky": ["sun", "rain"],
    }


def test_backtest(run, stand_in):
    code, out, _ = run(
        "backtest sales.csv --horizon 2 --windows 3 --known price -o all.xlsx --scores s.csv --plot p.svg"
    )
    assert code == 0
    assert out.startswith("3 windows of 2 steps in 2 series, season 7")
    assert "Seasonal Naive 1.000" in out
    assert pd.read_excel("all.xlsx", engine="openpyxl")["actual"].tolist() == [*range(14, 20), *range(36, 42)]
    assert pd.read_csv("s.csv")["MASE"].tolist() == pytest.approx([1.5 / 7] * 2)
    assert "<svg" in Path("p.svg").read_text(encoding="utf-8")
    assert list(stand_in.entities[0]["future_covariates"]) == ["price"]


def test_backtest_with_a_gap(run, stand_in):
    code, out, _ = run("backtest sales.csv --horizon 2 --gap 3 --target sales --by-step -")
    assert code == 0
    assert pd.read_csv(io.StringIO(out)).set_index("step")["MASE"].to_dict() == pytest.approx(
        {4: 4 / 7, 5: 5 / 7}
    )


@pytest.mark.parametrize(("totals", "actual"), [("", [18, 19, 40, 41]), ("--total", [37, 81])])
@pytest.mark.parametrize("saved", ["saved.csv", "saved.xlsx"])
def test_score(run, stand_in, saved, totals, actual):
    table = pd.read_csv("sales.csv", dtype=str)
    table[table["date"] < "2024-01-19"].to_csv("then.csv", index=False)
    run(f"forecast then.csv --horizon {2 if totals else 5} --target sales {totals} -o {saved}")
    stated = f"{totals} --horizon 2" if totals else ""
    code, out, _ = run(f"score {saved} sales.csv {stated} -o rows.csv --scores s.csv --plot report.html")
    assert (
        code == 0
        and "of a forecast in 2 series" in out
        and "Plotly" in Path("report.html").read_text("utf-8")
    )
    assert pd.read_csv("rows.csv")["actual"].tolist() == actual
    assert pd.read_csv("s.csv")["MASE"].tolist() == pytest.approx([1.5 / 7] * 2, rel=0.02)
    assert "also an input" in run(f"score {saved} sales.csv -o {saved}")[2]


def test_fill_keeps_the_columns_that_it_ignores(run, monkeypatch):
    lines = Path("sales.csv").read_text().splitlines()
    piped = "\n".join(lines[:15] + lines[16:]).encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped)))
    code, out, err = run("fill - --target sales")
    assert code == 0 and "filled: 1 of 40 rows" in err
    found = out.splitlines()
    assert found.pop(15) == "007,2024-01-15,14,2.5,,,True"
    assert found == [lines[0] + ",filled", *(line + ",False" for line in lines[1:15] + lines[16:])]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "COMMAND"),
        ("forecast sales.csv", 2, "--horizon"),
        ("forecast sales.csv --horizon 2.5", 2, "whole number of at least 1, found '2.5'"),
        ("forecast sales.csv --horizon 1000000000", 1, "--horizon is limited to"),
        ("forecast sales.csv --horizon 1 --quantiles 90", 1, "--quantiles must lie"),
        ("forecast absent.csv --horizon 1", 1, "Cannot read absent.csv: No such file"),
        ("forecast . --horizon 1", 1, "Cannot read ."),
        (
            "forecast sales.csv --horizon 1 --target Sales",
            1,
            "no column 'Sales'. Set --target from its columns",
        ),
        ("forecast sales.csv --horizon 1 --target sky", 1, "row 2 has 'sun'"),
        ("forecast sales.csv --horizon 1 --id", 1, "--aggregate sum: The first stamp's 2 rows are amounts"),
        ("forecast sales.csv --horizon 1 --timezone Mars", 1, "'Mars' is not a time zone"),
        ("forecast sales.csv --horizon 1 --encoding nope", 1, "'nope' is not an encoding"),
        (
            "forecast sales.csv --horizon 3 --future sales.csv --target sales -q",
            1,
            "the --future file lacks 6",
        ),
        ("forecast sales.csv --horizon 1 -o sales.csv", 1, "also an input"),
        ("forecast sales.csv --horizon 1 -o out.txt", 1, "must end in"),
        ("forecast sales.csv --horizon 1 -o out.csv --plot no/plot.png", 1, "does not exist"),
        ("forecast sales.csv --horizon 1 -q --device cuda:99", 1, "'cuda:99' is not available"),
        ("forecast sales.csv --horizon 1 -q --device gpu", 1, "Set --device cpu"),
        ("forecast --horizon 1 --target sales absent.csv", 1, "Cannot read absent.csv"),
        ("forecast --horizon 1 --target sales price", 2, "required: FILE"),
        ("backtest sales.csv --horizon 5 --windows 9 -q", 1, "Set --windows to 3 or fewer"),
    ],
)
def test_errors_take_one_line_and_write_nothing(run, line, code, message):
    found, out, err = run(line)
    assert (found, out, err.count("\n")) == (code, "", 1)
    assert err.startswith("falcon-x: error: ")
    assert message in err
    assert sorted(path.name for path in Path().iterdir()) == ["future.csv", "sales.csv"]


def test_a_failing_plot_leaves_no_output(run, stand_in, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: 1 / 0)
    code, _, err = run("forecast sales.csv --horizon 1 -q -o out.csv --plot plot.png")
    assert (code, err.count("\n")) == (1, 1)
    assert sorted(path.name for path in Path().iterdir()) == ["future.csv", "sales.csv"]


def test_help_imports_nothing_heavy():
    script = (
        "import sys, falcon_x_launcher; sys.argv[1:] = ['forecast', '--help'];"
        "code = falcon_x_launcher.main();"
        "sys.exit(code or ' '.join({'numpy', 'pandas', 'torch', 'transformers'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "--horizon" in done.stdout


@pytest.mark.parametrize(
    ("level", "columns"),
    [
        ("Country/Region", ["Country/Region"]),
        ("Zone/Country/Region", ["Zone", "Country/Region"]),
        ("Country/Region/Zone", ["Country/Region", "Zone"]),
        ("Zone/Country", ["Zone", "Country"]),
    ],
)
def test_a_slash_joins_a_levels_columns_unless_it_is_part_of_a_name(run, stand_in, level, columns):
    table = pd.read_csv("sales.csv", dtype=str)[["shop", "date", "sales"]]
    codes = table["shop"].map({"007": "1.1", "b": "1.10"})
    table.assign(**{"Country/Region": codes, "Zone": codes, "Country": "x"}).to_csv("levels.csv", index=False)
    code, out, err = run(f"forecast levels.csv --horizon 1 --id shop --target sales --hierarchy {level}")
    assert code == 0, err
    nodes = pd.read_csv(io.StringIO(out), dtype=str).query("level == @level")
    assert list(nodes.columns[1 : 1 + len(columns)]) == columns
    assert nodes[columns[0]].tolist() == ["1.1", "1.10"]
    assert "'Nowhere'" in run("forecast levels.csv --horizon 1 --hierarchy Zone/Nowhere")[2]


def test_a_worksheets_limit_counts_the_levels_before_any_forecast(run, stand_in, monkeypatch):
    monkeypatch.setattr("falcon_x_hf.files.writing._SHEET_ROWS", 6)
    line = "forecast sales.csv --horizon 2 --target sales -q -o out.xlsx"
    assert "6 rows do not fit" in run(f"{line} --hierarchy")[2] and stand_in.calls == []
    assert run(line)[0] == 0


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_terminated_command_leaves_nothing_behind(run, stand_in, monkeypatch, name):
    number = getattr(signal, name)

    def terminate(_, path):
        Path(path).touch()
        assert callable(signal.getsignal(number))  # or else it would kill the tests
        signal.raise_signal(number)

    monkeypatch.setattr("falcon_x_hf.cli.running.write_table", terminate)
    before = signal.signal(number, signal.SIG_DFL)
    found = run("forecast sales.csv --horizon 1 -q -o out.csv")
    assert signal.signal(number, before) is signal.SIG_DFL
    assert found == (128 + number, "", "falcon-x: error: terminated\n")
    assert sorted(path.name for path in Path().iterdir()) == ["future.csv", "sales.csv"]
