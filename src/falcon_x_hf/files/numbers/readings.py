"""Numbers as people spell them: with either decimal mark, groups, currencies, flags and bounds."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..cells import TEXT, as_mask, matching

# Missing only in a column of numbers: as an id, NA is Namibia.
_MISSING = (
    r"(?i)[-*.:?\x{2013}\x{2014}\x{2026}]*|na|n/a|n\.[adv]\.|k\.a\.|nan|null|none|nil|<na>|\\n"
    r"|missing|: [a-z]{1,2}|\[[cxz]\]|\((?:na|d|x)\)|#(?:n/a|na|nv|div/0!|value!|ref!|num!|null!|name\?)"
)
_CURRENCY = "(?:[A-Z]{0,2}\\$|[€£¥₹₩₽₺₪]|(?:USD|EUR|GBP|CHF|JPY|CNY) )"
SIGN = rf"(?P<unit>%|{_CURRENCY}|USD|EUR|GBP|CHF|JPY|CNY|kr|zł)"
SAME_UNIT = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}
_FLAG = (
    r"(\d%?)(?: ?[*#†‡]{1,3}| [bdefprsu]{1,3}| ?\([a-zA-Z]\)| ?\[\w{1,6}\])$"  # estimated, provisional, ...
)
_BOUND = "^(?:[<>]=?|[≤≥]) ?"
# Applied in order, they leave a sign, digits, points and commas.
_TIDY = (
    ("[\u00a0\u202f\u2009]", " "),
    ("[\u2212\u2013]", "-"),
    ('^="(.*)"$', r"\1"),
    (_FLAG, r"\1"),
    (_BOUND, ""),
    (r"^\((.+)\)$", r"-\1"),
    (f"^([-+]?) *{_CURRENCY} *", r"\1"),
    (f" *{SIGN}$", ""),
    (r"^\((.+)\)$", r"-\1"),
    (r"^([\d.,' ]+)-$", r"-\1"),
    ("(\\d)[ '\u2019](\\d{3})\\b", r"\1\2"),
    ("(\\d)[ '\u2019](\\d{3}|\\d{6})\\b", r"\1\2"),  # matches cannot overlap
    (r"^\+", ""),
)
_NUMBER = (
    r"-?(?:\d+POINT?\d*|POINT\d+)(?:[eE][-+]?\d+)?|-?[iI]nf(?:inity)?"
    r"|-?[1-9]\d{0,2}(?:GROUP\d{2,3})*GROUP\d{3}(?:POINT\d*)?"
)
OTHER_MARK = {".": ",", ",": "."}


def is_missing(text: pa.Array) -> np.ndarray:
    """Which texts are one of the usual spellings of a missing number."""
    return matching(text, _MISSING)


@dataclass(frozen=True)
class Readings:
    """What each of some texts is as a number. The dicts are by decimal mark."""

    values: dict[str, np.ndarray]  # NaN where the text is no number with that mark
    has_mark: dict[str, np.ndarray]  # whether the text has the mark, in whichever role
    flagged: np.ndarray  # 12.5*
    bounded: np.ndarray  # <1, which is read as half of it, or >100
    units: np.ndarray  # "%", a currency or ""
    abbreviated: np.ndarray  # 215.1K

    @classmethod
    def of(cls, text: pa.Array) -> "Readings":
        """The readings of the texts. Only those with more than digits and marks are tidied first."""
        ornate = ~matching(text, r"-?[\d.,]*(?:\d[eE][-+]?\d+)?") & as_mask(
            pc.match_substring_regex(text, r"\d")
        )
        tidy = ornate_text = text.filter(ornate)
        flagged, bounded, below = np.zeros((3, len(text)), dtype=bool)
        units = np.full(len(text), "", dtype=object)
        if len(ornate_text):
            signs, codes = distinct_texts(
                pc.struct_field(pc.extract_regex(ornate_text, SIGN), "unit").fill_null("")
            )
            names = [SAME_UNIT.get(sign.strip(), sign.strip()) for sign in signs.to_pylist()]
            units[ornate] = np.array(names, dtype=object)[codes]
            for pattern, replacement in _TIDY:
                tidy = pc.replace_substring_regex(tidy, pattern, replacement)
            text = pc.replace_with_mask(text, ornate, tidy)
            for marks, pattern in ((flagged, _FLAG), (bounded, _BOUND), (below, "^[<≤][^-]*$")):
                marks[ornate] = as_mask(pc.match_substring_regex(ornate_text, pattern))
        values = {}
        for point, group in OTHER_MARK.items():
            fits = matching(text, _NUMBER.replace("POINT", f"[{point}]").replace("GROUP", f"[{group}]"))
            digits = pc.replace_substring(pc.replace_substring(text.filter(fits), group, ""), ",", ".")
            values[point] = np.full(len(text), np.nan)
            values[point][fits] = digits.cast(pa.float64()).to_numpy()
            values[point][below] /= 2
        has_mark = {mark: as_mask(pc.match_substring(text, mark)) for mark in OTHER_MARK}
        return cls(values, has_mark, flagged, bounded, units, np.zeros(len(text), dtype=bool))

    @property
    def is_number(self) -> np.ndarray:
        return ~(np.isnan(self.values["."]) & np.isnan(self.values[","]))

    def take(self, places: np.ndarray) -> "Readings":
        return Readings(
            values={mark: values[places] for mark, values in self.values.items()},
            has_mark={mark: flags[places] for mark, flags in self.has_mark.items()},
            flagged=self.flagged[places],
            bounded=self.bounded[places],
            units=self.units[places],
            abbreviated=self.abbreviated[places],
        )


def distinct_texts(text: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The distinct texts, and the place of each text among them."""
    encoded = text.dictionary_encode()
    return encoded.dictionary.cast(TEXT), encoded.indices.to_numpy()
