"""Finding a table's columns by name or position."""

import re
from functools import cached_property, lru_cache

from ... import InputError
from ..settings import suggest
from .layout import column_kind
from .source import Column
from .table import Table

# Usual headers, the likeliest first, as `plain_name` writes them.
_USUAL = {
    "time": "datetime timestamp tsevent windowstart siptimestamp opentime unix unixtime epoch time date "
    "timeperiod tradedate ts",
    "value": "close closeprice closelast 4close last lastprice price tradeprice pxlast mid midprice value "
    "obsvalue adjclose",
    "close": "closingprice closing prc closepx lasttradedprice ltp settle settlementprice "
    "schlusskurs clôture cloture dernier cierre último ultimo chiusura fechamento zamknięcie zamkniecie "
    "kapanış закрытие 收盘 收盘价 收盤 收盤價 最新价 成交价 終値 종가",
    "volume": "volume vol 5volume totalvolume volumetraded tradedvolume size qty quantity tradesize lastsize "
    "shares tickvol tickvolume volumen volumi wolumen stück объем объём 成交量 出来高 거래량",
    "bar": "open high low o h l c openprice highprice lowprice openingprice bid ask bidprice askprice vwap",
    "code": "id code instrumentid site siteid gvkey",
    "zone": "timezone tz zone tzname utcoffset gmtoffset offset",
    "period": "settlementperiod tradingperiod tradinginterval period periodid sp halfhour ptu isp",
    "series": "series symbol ticker symroot sym instrument ric tickersymbol seriesid security secid "
    "permno isin pair asset stock contract station stationid sensor sensorid",
    "point": "point age maturity tenor",
    "clock": "time timem timeofday hour hr he hourending hhmm hhmmss tradetime uhrzeit zeit heure hora",
    "count": "year yr month quarter period t step index hour day week obs n",
    "aside": "volume vol size qty quantity amount shares count trades side type exchange ex venue condition "
    "conditions cond trscond flag flags quality status currency unit units note notes comment comments",
}
NAMES = {role: tuple(names.split()) for role, names in _USUAL.items()}


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """A header without case, spaces, punctuation or a unit in brackets."""
    return re.sub(r"(?<=.)[(\[].*[)\]]$|[\W_]", "", name.strip().casefold())


class Chooser:
    """Looks columns up by name, and judges them by the table's sample."""

    def __init__(self, table: Table) -> None:
        self.table, self.taken, self.notes = table, set[int](), list[str]()
        self._kinds: dict[int, str] = {}

    def kind(self, column: int) -> str:
        if column not in self._kinds:
            self._kinds[column] = column_kind(self.table.cells(column))
        return self._kinds[column]

    @cached_property
    def _names(self) -> dict[str, list[int]]:
        names: dict[str, list[int]] = {}
        for row in self.table.headers:
            own: dict[str, list[int]] = {}
            for column, name in enumerate(row):
                own.setdefault(plain_name(name), []).append(column)
            names |= own
        return names

    def free(self, *kinds: str) -> list[int]:
        """The columns without a role, but for those that a header leaves unnamed, such as row numbers."""
        table = self.table
        columns = (each for each in range(table.width) if each not in self.taken)
        return [
            each for each in columns if (table.name(each) or not table.headers) and self.kind(each) in kinds
        ]

    def usual(self, names: tuple[str, ...], *kinds: str) -> list[int]:
        found = (column for name in names for column in self._names.get(name, ()))
        return [each for each in found if each not in self.taken and (not kinds or self.kind(each) in kinds)]

    def matches(self, given: Column, key: str) -> list[int]:
        table = self.table
        if isinstance(given, str):
            for row in reversed(table.headers):
                if given.strip() in row:
                    return [column for column, name in enumerate(row) if name == given.strip()]
            if plain_name(given) and plain_name(given) in self._names:
                return self._names[plain_name(given)]
            if key in ("keep", "drop") and given.isdecimal():
                given = int(given)
        if isinstance(given, int) and given < table.width:
            return [given]
        if isinstance(given, int) or not table.headers:
            fault = f"has {table.width} columns{'' if table.headers else ' and no header'}"
            raise InputError(
                f"{table.place} {fault}, so there is no column {given!r}. "
                f"Set {key} under [source] to a position from 0 to {table.width - 1}."
            )
        names = [table.name(column) for column in range(min(table.width, 40))]
        raise InputError(
            f'{table.place} has no column "{given}". {suggest(given, filter(None, names))} '
            f"Set {key} under [source]."
        )

    def one(self, given: Column, key: str) -> int:
        return self.single(self.matches(given, key), key)

    def single(self, columns: list[int], key: str) -> int:
        if len(columns) > 1 and len({tuple(self.table.cells(column)) for column in columns}) > 1:
            raise InputError(
                f"{self.table.place} has several columns of one name ({self.listing(columns)}). "
                f"Set {key} under [source] to the position of one: {', '.join(map(str, columns[:9]))}."
            )
        return columns[0]

    def given(self, columns: Column | list[Column], key: str) -> list[int]:
        return [self.one(each, key) for each in (columns if isinstance(columns, list) else [columns])]

    def take(self, columns: list[int]) -> list[int]:
        self.taken.update(columns)
        return columns

    def numbers(self, column: int) -> list[float]:
        return [float(cell) for cell in self.table.cells(column) if re.fullmatch(r"-?\d+(\.\d*)?", cell)]

    def key(self, column: int) -> Column:
        """How `[source]` would name a column."""
        name = self.table.name(column)
        return name if name and self.matches(name, "") == [column] else column

    def listing(self, columns: list[int]) -> str:
        return ", ".join(self.table.title(column) for column in columns[:8]) + (
            ", …" if len(columns) > 8 else ""
        )
