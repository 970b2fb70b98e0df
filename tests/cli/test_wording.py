"""Messages and questions in the command's terms."""

import subprocess

import pytest

from falcon_x_hf import AmbiguousInput
from falcon_x_hf.cli.main import build_parser, main
from falcon_x_hf.cli.wording import as_flags, in_command_terms

PARSER = build_parser()


@pytest.mark.parametrize(
    ("option", "value", "parsed"),
    [
        ("aggregate", "sum", "sum"),
        ("decimal", ",", ","),
        ("separator", "\t", "\t"),
        ("sheet", "Q1 $ales; it's *", "Q1 $ales; it's *"),
        ("sheet", "-old", "-old"),
        ("date_format", "%d/%m/%Y %H:%M", "%d/%m/%Y %H:%M"),
        ("target", "Net  sales", ["Net  sales"]),
        ("timestamp_column", ("Order date", "Łódź", ""), ["Order date", "Łódź", ""]),
        ("id_column", ("it's\ntwo\\lines\xa0é", "-x"), ["it's\ntwo\\lines\xa0é", "-x"]),
        ("id_column", (), []),
        ("na_values", (), []),
        ("na_values", (-999, 9999.5), ["-999", "9999.5"]),
        ("na_values", (-1e30, 0), ["-1e+30", "0"]),
        ("own_ends", True, True),
        ("in_context", False, False),
        ("pooling", False, False),
        ("holidays", False, False),
    ],
)
def test_an_answer_pasted_into_a_shell_sets_its_option(option, value, parsed):
    line = in_command_terms(AmbiguousInput("Which?", option, {value: "This."}))
    assert line == f"Which? {as_flags(option, value)}: This." and line.isprintable()
    echoed = subprocess.check_output(["bash", "-c", rf"printf '%s\0' {as_flags(option, value)}"]).decode()
    args = PARSER.parse_args(["forecast", "a.csv", "--horizon", "1", *echoed.split("\0")[:-1]])
    assert getattr(args, option) == parsed


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ('Set freq="D" and aggregate=.', "Set --freq D and --aggregate."),
        (
            "Set id_column=['a b', 'c]'], or na_values=[].",
            "Set --id 'a b' 'c]', or --na-values with no value.",
        ),
        ('Set date_format="%d %b", pooling=False', "Set --date-format '%d %b', --no-pooling"),
        (
            "In future_df: the series' ends need own_ends=True",
            "In the --future file: the series' ends need --own-ends",
        ),
        (
            "The table's 'freq=' needs freq=, as it's\n  odd.",
            "The table's 'freq=' needs --freq, as it's odd.",
        ),
        ("""Found 'future_df', "it's target= x" and 'a  b'.""", None),
        ("Cannot read future_df.csv, old/future_df or my_quantile_levels.", None),
    ],
)
def test_arguments_become_flags_and_the_users_text_stays(message, expected):
    assert in_command_terms(message) == (expected or message)


def test_a_question_takes_one_line_and_only_its_answers_are_flags(monkeypatch, capsys):
    def unsure(*_):
        readings = {"zero": "future_df is 0.", "missing": "It is 5."}
        raise AmbiguousInput("Is freq= closed\non Sundays?", "empty_steps", readings)

    monkeypatch.setattr("falcon_x_hf.cli.running.read_file", unsure)
    assert main(["forecast", "a.csv", "--horizon", "1"]) == 1
    assert capsys.readouterr().err == (
        "falcon-x: error: Is freq= closed on Sundays? "
        "--empty-steps zero: future_df is 0. --empty-steps missing: It is 5.\n"
    )
