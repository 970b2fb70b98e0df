"""The configurations in a GIFT-Eval folder: listed in `tasks.csv`, or derived from the official layout."""

import csv
import math
import re
from pathlib import Path

from .gift_eval import Configuration, read_table, series_values

_TASK_COLUMNS = ("config", "file", "prediction_length", "windows", "seasonality", "num_variates", "domain")

# The benchmark's rules, by unit of frequency in the older pandas spelling.
_HORIZONS = {"S": 60, "T": 48, "H": 48, "D": 30, "W": 8, "M": 12}
_M4_HORIZONS = {"H": 48, "D": 14, "W": 13, "M": 18, "Q": 8, "A": 6}  # the competition's, in one window
_SEASONS = {"S": 3600, "T": 1440, "H": 24, "M": 12, "Q": 4}
_TERMS = {"short": 1, "medium": 10, "long": 15}
_NEWER_UNITS = {
    "s": "S",
    "min": "T",
    "h": "H",
    "ME": "M",
    "MS": "M",
    "QE": "Q",
    "QS": "Q",
    "Y": "A",
    "YE": "A",
}
_TEST_SHARE = 0.1
_MAX_WINDOWS = 20

# Labels for the leaderboard's `domain` column, by the start of a dataset's name. No forecast sees them.
_DOMAINS = {
    "Econ/Fin": ("m4_",),
    "Energy": ("electricity", "ett", "solar"),
    "Healthcare": ("covid_deaths", "hospital", "us_births"),
    "Nature": ("jena_weather", "kdd_cup", "saugeen", "temperature_rain"),
    "Sales": ("car_parts", "hierarchical_sales", "restaurant"),
    "Transport": ("loop_seattle", "m_dense", "sz_taxi"),
    "Web/CloudOps": ("bitbrains", "bizitobs"),
}


def load_tasks(folder: Path) -> list[Configuration]:
    """The configurations in a folder of either layout."""
    if (folder / "tasks.csv").is_file():
        tasks = _listed_tasks(folder / "tasks.csv")
    else:
        tasks = [task for name, path in _saved_datasets(folder) for task in _derived_tasks(name, path)]
    if not tasks:
        raise FileNotFoundError(
            f"Found no GIFT-Eval data in {folder}. Expected a tasks.csv that lists Parquet files, or the "
            "official download, with a saved dataset in each <name> or <name>/<frequency> folder."
        )
    return tasks


def _listed_tasks(listing: Path) -> list[Configuration]:
    with listing.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file, restval="")
        absent = [column for column in _TASK_COLUMNS if column not in (reader.fieldnames or ())]
        if absent:
            raise ValueError(f"{listing} lacks the columns {', '.join(absent)}.")
        tasks = []
        for row in reader:
            name, data, *numbers, domain = [row[column] for column in _TASK_COLUMNS]
            try:
                horizon, windows, season, variates = map(int, numbers)
            except ValueError:
                raise ValueError(
                    f"{listing}, line {reader.line_num}: {', '.join(_TASK_COLUMNS[2:-1])} must be whole "
                    f"numbers, found {numbers}."
                ) from None
            tasks.append(
                Configuration(name, listing.parent / data, horizon, windows, season, variates, domain)
            )
    return tasks


def _saved_datasets(folder: Path) -> list[tuple[str, Path]]:
    """Each dataset's name on the leaderboard, with a folder for each of its frequencies."""
    folders = []
    for dataset in sorted(folder.glob("*/")):
        name = dataset.name.lower().removesuffix("_with_missing").replace("saugeenday", "saugeen")
        states = sorted(dataset.glob("*/state.json")) or dataset.glob("state.json")
        folders += [(name, state.parent) for state in states]
    return folders


def _derived_tasks(name: str, path: Path) -> list[Configuration]:
    """The configurations that the benchmark's rules give for one saved dataset."""
    table = read_table(path)
    freq = table["freq"][0].as_py() if "freq" in table.column_names else None
    multiple, unit = _split_frequency(freq or "")
    is_m4 = name.startswith("m4_")
    horizons = _M4_HORIZONS if is_m4 else _HORIZONS
    if unit not in horizons:
        raise ValueError(
            f"GIFT-Eval has no horizon for the freq {freq!r} of {path}, only for {list(horizons)}."
        )
    season, remainder = divmod(_SEASONS.get(unit, 1), multiple)
    shortest = min(series_values(target).shape[1] for target in table["target"])
    # The medium and long terms are those of sub-daily data with room for them.
    all_terms = unit in ("S", "T", "H") and not is_m4 and shortest >= 2 * _TERMS["long"] * horizons[unit]
    tasks = []
    for term in _TERMS if all_terms else ["short"]:
        horizon = _TERMS[term] * horizons[unit]
        tasks.append(
            Configuration(
                name=f"{name}/{multiple if multiple > 1 else ''}{unit}/{term}",
                path=path,
                horizon=horizon,
                windows=1 if is_m4 else min(math.ceil(_TEST_SHARE * shortest / horizon), _MAX_WINDOWS),
                season=1 if remainder else season,
                variates=len(series_values(table["target"][0])),
                domain=next((domain for domain, starts in _DOMAINS.items() if name.startswith(starts)), ""),
            )
        )
    return tasks


def _split_frequency(freq: str) -> tuple[int, str]:
    """`15T` -> (15, T); `W-THU` -> (1, W). Current pandas no longer parses these spellings."""
    match = re.fullmatch(r"([1-9]\d*)?([A-Za-z]+)(-[A-Z]+)?", freq)
    return (int(match[1] or 1), _NEWER_UNITS.get(match[2], match[2])) if match else (1, freq)
