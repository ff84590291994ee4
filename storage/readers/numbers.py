"""Numbers as people write them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .table import as_text

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "...", ":", "?", "na", "n/a", "n.a.", "nd", "nan", "nat"}
    | {"null", "none", "nil", "missing", "\\n", "<na>", "#n/a", "#n/a n/a", "#na", "#nv", "#div/0!"}
    | {"#value!", "#ref!", "#num!", "#null!", "#name?", "inf", "-inf", "+inf", "infinity", "-infinity"}
    | {"n/e", "n/d", "n.d.", "n.v.", "k.a.", "#n/d", "#н/д", "－"}
)
_CODES = (
    "AED ARS AUD BDT BGN BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP GBX GBp HKD HUF IDR ILS INR ISK "
    "JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD PEN PHP PKR PLN QAR RMB RON RSD RUB SAR SEK SGD THB "
    r"TRY TWD UAH USD USDT VND ZAR Fr\.? Ft Kč RM Rp\.? Rs\.? TL kr\.? lei zł руб\.? грн 元 円 원"
)
_SIGNS = "$¢£¤¥֏৳฿₠-₿﷼＄￡￥￦"
_CURRENCY = f"(?:[A-Z]{{0,3}}[{_SIGNS}]|{'|'.join(sorted(_CODES.split(), key=len, reverse=True))})"
_SPACES = "'’ \u00a0\u202f\u2009"
_NUMBER = re.compile(
    rf"(?![A-Z]+\d+$|\d+[A-Z]+$)"  # USD3 and 10TL are names
    rf"[-+−(]?(?:{_CURRENCY}\s*)?[-−(]?(\d[\d.,{_SPACES}]*|[.,]\d+)([eE][-+]?\d+|(?<=[.,]\d\d)[KMB])?"
    rf"(?:\s?(?:{_CURRENCY}|%))?[-)]?"
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, as most of these numbers show it; None if each could be read both ways."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        digits = re.sub(r"[^\d.,\s'’eE]", "", re.sub(_CURRENCY, "", cell) if len(cell) < 80 else "").strip()
        marks = re.findall(r"[.,]", digits)
        if marks and is_number(cell) and not _EITHER.fullmatch(digits):
            repeated = marks.count(marks[-1]) > 1
            votes[".,"[marks[-1] == "."] if repeated else marks[-1]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def points_part_thousands(columns: Iterable[pl.Series]) -> bool:
    """Whether columns of text hold whole numbers such as 990 and 1.004, and no number with decimals."""
    crossing = False
    for text in columns:
        text = text.str.strip_chars()
        pointed = text.filter(text.str.contains(r"\d[.,]\d"))
        if not pointed.str.contains(r"^-?[1-9]\d?\d?(\.\d{3})+$").all():
            return False
        crossing |= len(pointed) > 2 and bool(text.str.contains(r"^-?[1-9]\d\d$").any())
    return crossing


def _tidy(text: pl.Series, decimal: str) -> pl.Series:
    """Without currencies, and without thousands separators where they stand in their proper places."""
    group = f"[{'.' if decimal == ',' else ','}{_SPACES}]"
    cell = pl.col(text.name).str.replace_many(list("−－．，０１２３４５６７８９"), list("--.,0123456789"))
    cell = cell.str.replace(rf"^([-+(]?){_CURRENCY}\s*", "$1")
    cell = cell.str.replace(rf"\s*(?:{_CURRENCY}|%)([-)]?)$", "$1")
    cell = cell.str.replace(r"^\((.*)\)$|^(.*\d)-$", "-$1$2")
    for letter, power in (("K", 3), ("M", 6), ("B", 9)):  # with decimals, since 3M is a maturity
        cell = cell.str.replace(rf"([{decimal}]\d\d){letter}$", f"${{1}}e{power}")
    ticks = text.filter(text.str.contains("'", literal=True))
    if ticks.n_unique() > 5 and ticks.str.contains(r"^1?\d\d'([0-2]\d|3[01])[0257]$").all():
        cell = pl.when(~cell.str.contains("'", literal=True)).then(
            cell
        )  # 110'165 is a bond's price, in 32nds
    grouped = cell.str.contains(rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}([{decimal}]\d*)?$")
    cell = pl.when(grouped).then(cell.str.replace_all(group, "")).when(~cell.str.contains(group)).then(cell)
    return (
        text.to_frame()
        .select(cell.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False))
        .to_series()
    )


def read_numbers(
    column: pl.Series, decimal: str = ".", missing: Iterable[str | float] = ()
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The values, NaN where there is none, and the positions of the cells that are unreadable."""
    bad = np.zeros(0, int)
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        values = column.cast(pl.Float64).to_numpy()
    else:
        text = as_text(column)
        plain = text
        if decimal == ",":
            plain = text.str.replace(".", "_", literal=True).str.replace(",", ".", literal=True)
        parsed = plain.cast(pl.Float64, strict=False)
        values = parsed.to_numpy(writable=True)
        if parsed.null_count() > text.null_count():
            rows = (parsed.is_null() & text.is_not_null()).arg_true().to_numpy()
            rest = text.gather(rows).str.strip_chars().alias("cell")
            blank = MISSING | {each.lower() for each in missing if isinstance(each, str)}
            filled = ~rest.str.to_lowercase().is_in(list(blank)).to_numpy()
            if filled.any():
                rows = rows[filled]
                values[rows] = _tidy(rest.filter(filled), decimal).to_numpy()
                bad = rows[np.isnan(values[rows])].astype(int)
    codes = [float(each) for each in missing if re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", str(each))]
    if column.dtype == pl.Float32:  # in which -999.9 is another number
        codes = pl.Series(codes, dtype=pl.Float32).to_list()
    return np.where(np.isin(values, codes), np.nan, values) if codes else values, bad
