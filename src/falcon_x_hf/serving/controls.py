"""The page's controls. The form is drawn from this list, and messages name options by its labels.

To offer another option, add a `Control` with its name.
"""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Control:
    """A field of the form, which sets one option of `TableSpec`, `FileSpec` or `TableRequest`.

    Attributes:
        kind: A "list" takes words between commas, a "choice" one of `choices`, and a "flag" sets `value`.
            A "role" is a choice beside each of the file's columns.
        section: "forecast" is always in view, while "more" and "reading" are folded away.
        choices: The label of each value. A question's buttons use them too.
        default: What the option is for each new file. None leaves it to the package.
        needs: Another option, without which this one is neither shown nor sent.
        replaces: Other options, which are neither shown nor sent while this one is set.
        by_target: Whether each of several targets can have its own value.
        question: A plain heading for an `AmbiguousInput` about the option.
    """

    option: str
    label: str
    kind: Literal["text", "number", "date", "list", "choice", "flag", "role"]
    section: Literal["columns", "forecast", "more", "reading"]
    hint: str = ""
    choices: dict[Any, str] = field(default_factory=dict)
    value: Any = True
    default: Any = None
    needs: str = ""
    replaces: tuple[str, ...] = ()
    by_target: bool = False
    question: str = ""


_ROLES = (
    Control("timestamp_column", "Date or time", "role", "columns", question="Which column dates the rows?"),
    Control("id_column", "Names a series", "role", "columns", question="What tells the series apart?"),
    Control("target", "To forecast", "role", "columns", question="What should be forecast?"),
    Control("covariates", "Helps the forecast", "role", "columns"),
)
_FORECAST = (
    Control("prediction_length", "Steps ahead", "number", "forecast"),
    Control(
        "until",
        "Up to a date",
        "date",
        "forecast",
        "In place of a number of steps.",
        replaces=("prediction_length",),
    ),
    Control(
        "aggregation",
        "Show",
        "choice",
        "forecast",
        choices={None: "Each step", "sum": "Totals", "mean": "Averages", "last": "The closing value"}
        | {"max": "The highest step", "min": "The lowest step"},
        by_target=True,
    ),
    Control(
        "aggregation_freq",
        "Period",
        "choice",
        "forecast",
        choices={None: "All steps ahead", "D": "Day", "W": "Week", "MS": "Month", "QS": "Quarter"}
        | {
            "YS": "Year",
            "YS-APR": "Year from April",
            "YS-JUL": "Year from July",
            "YS-OCT": "Year from October",
        },
        needs="aggregation",
    ),
    Control(
        "with_actuals",
        "Include what has happened",
        "flag",
        "forecast",
        "So that a period which has begun is shown whole.",
        needs="aggregation_freq",
    ),
    Control(
        "threshold",
        "Chance of passing",
        "number",
        "forecast",
        "A value, such as your budget.",
        by_target=True,
    ),
    Control("holidays", "Public holidays", "list", "forecast", "A country or region, such as US or DE-BY."),
    Control("explain", "Explain", "flag", "forecast", "Show what holidays, the season and your plan add."),
)
_MORE = (
    Control("holidays", "No holidays", "flag", "more", "By default your history shows which.", value=False),
    Control("mean", "Add the mean", "flag", "more", "Means add up to totals; medians do not.", default=True),
    Control("integers", "Whole numbers", "flag", "more", "For things that are counted."),
    Control("pooling", "Keep series apart", "flag", "more", "No series learns from another.", value=False),
    Control(
        "num_samples",
        "Sample paths",
        "number",
        "more",
        "Download this many possible futures, in place of the forecast.",
        replaces=("mean", "explain", "threshold"),
    ),
    Control("in_context", "Fit effects", "flag", "more", "Only for a model that has them turned off."),
)
_READING = (
    Control(
        "freq",
        "One step is",
        "choice",
        "reading",
        choices={None: "As in the file", "15min": "15 minutes", "h": "An hour", "D": "A day"}
        | {"B": "A working day", "W": "A week", "MS": "A month", "QS": "A quarter", "YS": "A year"},
        question="The rows come at uneven times. How long should one step of the forecast be?",
    ),
    Control(
        "aggregate",
        "Rows of one step",
        "choice",
        "reading",
        choices={None: "Ask me", "sum": "Add them up", "count": "Count them", "mean": "Take their average"}
        | {"last": "Take the last", "max": "Take the highest", "min": "Take the lowest"},
        question="Several rows fall in one step, such as a day. How should they be combined?",
    ),
    Control(
        "empty_steps",
        "Steps without a row",
        "choice",
        "reading",
        choices={None: "Work it out", "zero": "Zero", "missing": "Unknown"},
        question="What happened when the file has no row?",
    ),
    Control(
        "partial_steps",
        "A step cut short",
        "choice",
        "reading",
        "Such as half a last month.",
        choices={None: "Leave it out", "keep": "Keep it"},
    ),
    Control(
        "date_format",
        "Form of the dates",
        "choice",
        "reading",
        choices={None: "Work it out", "dmy": "Day, month, year", "mdy": "Month, day, year"}
        | {"ymd": "Year, month, day", "excel": "A spreadsheet's day numbers", "sas": "Days since 1960"}
        | {"unix_days": "Days since 1970", "unix": "Unix time", "fiscal": "Fiscal years"}
        | {"cdc": "Weeks from Sunday", "steps": "Plain numbers"},
        question="How are the dates written?",
    ),
    Control(
        "decimal",
        "Decimal mark",
        "choice",
        "reading",
        choices={None: "Work it out", ".": "A point, as in 1.5", ",": "A comma, as in 1,5"},
        question="Which decimal mark does the file use?",
    ),
    Control(
        "history_end",
        "End of the history",
        "text",
        "reading",
        "Such as 2024-06-30. Later rows are left out.",
        question="Where does the history end?",
    ),
    Control(
        "timezone",
        "Time zone",
        "text",
        "reading",
        "Such as Europe/Berlin.",
        question="Which time zone is it?",
    ),
    Control(
        "na_values",
        "Also means missing",
        "list",
        "reading",
        "Such as -1, none.",
        question="Is this a real value, or a code for a missing one?",
    ),
    Control("sheet", "Sheet", "text", "reading", "Or a file in a zip.", question="Which table is meant?"),
    Control("separator", "Separator", "text", "reading", "The character between cells, or tab."),
    Control("encoding", "Encoding", "text", "reading", "Such as cp1252, if names look wrong."),
    Control("na_values", "Keep codes as values", "flag", "reading", "Even -999 then counts.", value=[]),
    Control("own_ends", "Keep ended series", "flag", "reading", "Each is forecast from its last row."),
)
CONTROLS = (*_ROLES, *_FORECAST, *_MORE, *_READING)
