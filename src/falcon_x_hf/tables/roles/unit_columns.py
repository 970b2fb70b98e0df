"""Finds a column that names the currency or unit of each row's amount, so that no series mixes two."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

from ...common.notes import note
from ...common.questions import AmbiguousInput
from ..column_values import kind_of, listing
from ..pandas_import import pd
from ..spec import Names, TableSpec

CURRENCY_CODES = (
    "aed|ars|aud|bdt|bgn|brl|cad|chf|clp|cny|cop|czk|dkk|egp|eur|gbp|hkd|hrk|huf|idr|ils|inr|isk|jpy|kes|krw|"
    "mxn|myr|ngn|nok|nzd|php|pkr|pln|rmb|ron|rub|sar|sek|sgd|thb|try|twd|uah|usd|vnd|zar"
)
_CURRENCY = re.compile(rf"{CURRENCY_CODES}|[a-z]{{0,2}}[$€£¥₹₩₽₺₪]")
_CURRENCY_WORDS = {"currency", "ccy", "curr", "währung", "waehrung", "devise", "moneda", "moeda", "valuta"}
_MEASURE = re.compile(
    r"[mk]?g|t|tonnes?|tons?|lbs?|oz|[mch]?l|lit(?:re|er)s?|gal|[mck]?m[23²³]?|ft|mi|[kmg]?wh?|therms?|"
    r"pcs?|pieces?|ea|each|stk|box(?:es)?|cases?|pallets?|h|hours?|min|days?|[kmgt]b|°?[cf]|%"
)
_MEASURE_WORDS = {"unit", "units", "uom", "einheit", "unité", "unidad"}
_COUNT_WORDS = {"qty", "quantity", "units", "count", "orders", "items", "transactions", "menge", "anzahl"}


def with_unit_ids(
    df: pd.DataFrame, ids: Names, targets: Names, free: Sequence[Hashable], spec: TableSpec, may_add: bool
) -> Names:
    """The `ids`, and any of the `free` columns in whose values the targets of one series would differ.

    If the user has named the ids, `may_add` is false, and such a column is a question.
    """
    measures = {name: measure_of(df[name]) for name in (*ids, *free) if kind_of(df[name]) == "text"}
    measures = {name: measure for name, measure in measures.items() if measure}
    if not measures or spec.aggregate == "count":
        return ids
    units = {unit: target for target in targets[::-1] for unit in _unit_columns(target, measures)}
    for unit, target in units.items():
        rows = df[df[target].notna() & df[unit].notna()]
        spelled = rows[unit].astype(str).str.strip().str.lower()
        if spelled.nunique() < 2:
            continue
        mixture = f"{target!r} is in {listing(rows[unit].unique(), 4)}, as the column {unit!r} says"
        if spec.hierarchy is not None:
            raise ValueError(f"{mixture}, so a hierarchy cannot add it up. Convert it to one unit.")
        if ids and spelled.groupby([rows[name] for name in ids], dropna=False).nunique().max() < 2:
            continue
        if not may_add:
            count = len(rows.drop_duplicates([*ids, unit]))
            raise AmbiguousInput(
                f"{mixture}, and one series cannot hold several. Should each be a series of its own?",
                "id_column",
                {(*ids, unit): f"There are {count:,} series, each in one {measures[unit]}."},
            )
        note("ids", f"{mixture}, so each has a series of its own")
        ids = (*ids, unit)
    return ids


def _words(name: Hashable) -> set[str]:
    return set(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()))


def measure_of(column: pd.Series) -> str | None:
    """Whether a column of text names a "currency", a "unit" or neither."""
    words = _words(column.name)
    if words & _CURRENCY_WORDS:
        return "currency"
    is_named = bool(words & _MEASURE_WORDS)
    if not (is_named or _CURRENCY.fullmatch(str(column.iloc[0]).strip().lower())):
        return None
    values = {str(value).strip().lower() for value in column.dropna().unique()}
    if all(map(_CURRENCY.fullmatch, values)):
        return "currency"
    # A "unit" may also be a ward or a turbine.
    is_measure = "uom" in words or 2 * sum(bool(_MEASURE.fullmatch(value)) for value in values) > len(values)
    return "unit" if is_named and is_measure else None


def _unit_columns(target: Hashable, measures: dict[Hashable, str | None]) -> list[Hashable]:
    """The column of a target's unit, if any: "Converted Currency" for "Converted Amount"."""
    words = _words(target)
    has_currency = not (words & _COUNT_WORDS or any(map(_CURRENCY.fullmatch, words)))
    # Beside a currency or a quantity's unit, an amount of money is in the former.
    is_money = bool(words & {"revenue", "price", "cost", "net", "gross", "turnover"})
    for measure, applies in (("currency", has_currency), ("unit", not is_money)):
        names = [name for name in measures if measures[name] == measure]
        if applies and names:
            return [max(names, key=lambda name: (len(_words(name) & words), -len(_words(name))))]
    return []
