"""Headers that do not fit their rows, and numbers in their dress."""

import polars as pl
import pytest
from reading import read

from curvepanel import InputError
from curvepanel.storage.readers.faults import NO_DATA
from curvepanel.storage.readers.numbers import is_number, points_part_thousands

TIMES = [f"2024-03-15 09:{minute}" for minute in range(10, 40)]


def table(header, row, times=TIMES):
    return "\n".join([header, *(row.format(time) for time in times), ""])


@pytest.mark.parametrize(
    ("header", "row", "number"),
    [
        ("time,price", "{},1240,10", "1240,10"),
        ("symbol,time,price", "A,{},1240,10", "1240,10"),
        ("time,open,close,volume", "{},1239,5,1240,10,700", "1239,5"),
        ("time,price", "{},$1,240.10", r"\$1,240.10"),
    ],
)
def test_numbers_cut_at_their_comma_are_refused(header, row, number, tmp_path):
    with pytest.raises(InputError, match=f'"{number}" may be one number'):
        read(tmp_path / "a.csv", table(header, row))


def test_other_cells_beyond_the_header_are_noted(tmp_path):
    found = read(tmp_path / "a.csv", table("time,price", "{},1.5,7"))
    assert found.values == [1.5] * 30
    assert "more cells than the 2 of their header" in found.tally.notes[0]


@pytest.mark.parametrize("header", ["time,price", "time,price,", "time,price,note"])
def test_one_long_row_does_not_hide_in_an_empty_last_column(header, tmp_path):
    text = table(header, "{},1.5,", TIMES * 4) + f"{TIMES[0]},1240,10,\n"
    found = read(tmp_path / "a.csv", text)
    assert (set(found.values), found.tally.set_aside) == ({1.5}, {"unreadable": 1})


@pytest.mark.parametrize("batch_bytes", [200, 2**20])
@pytest.mark.parametrize(
    ("first", "header", "row"),
    [
        ("time,A,B", "time,B,A", "{},2,1"),
        ("time,A,B", '"B","time","A"', "2,{},1"),
        ("time,A,B", "time,A,B,", "{},1,2,"),
        (",A,B", ",B,A", "{},2,1"),
        ("time,600901,600902", "time,600902,600901", "{},2,1"),
    ],
)
def test_rows_are_read_by_the_header_above_them(first, header, row, batch_bytes, tmp_path):
    text = table(first, "{},1,2", TIMES * 200) + table(header, row) + table(first, "{},1,2")
    found = read(tmp_path / "a.csv", text, columns="series", batch_bytes=batch_bytes * 100)
    assert set(zip(found.names, found.values, strict=True)) == set(
        zip(first.split(",")[1:], [1, 2], strict=True)
    )
    assert (len(found.rows), found.tally.set_aside) == (2 * 30 * 202, {NO_DATA: 4})


@pytest.mark.parametrize(
    ("names", "page"),
    [
        ("日付,始値,高値,終値", "cp932"),
        ("日期,开盘,收盘,成交量", "gbk"),
        ("時間,台積電,收盤價,成交量", "cp950"),
        ("일자,시가,종가,거래량", "cp949"),
    ],
)
def test_a_header_alone_shows_its_script(names, page, tmp_path):
    text = table(names, "{},1.5,2.5,3.5").encode(page)
    assert read(tmp_path / "a.csv", text, columns="series").names[:3] == names.split(",")[1:]


def test_files_joined_with_their_byte_order_marks(tmp_path):
    found = read(tmp_path / "a.csv", table("time,price", "{},1.5").encode("utf-8-sig") * 2)
    assert (len(found.rows), found.tally.set_aside) == (60, {NO_DATA: 1})


def test_a_later_header_may_add_columns_but_not_take_one_away(tmp_path):
    text = table("time,A,B", "{},1,2")
    found = read(tmp_path / "a.csv", text + table("time,C,A,B", "{},3,1,2"), columns="series")
    assert set(found.values) == {1, 2}
    assert 'lacks "C" of line 32' in found.tally.notes[-1]
    with pytest.raises(InputError, match="line 32: a header with other columns begins here"):
        read(tmp_path / "a.csv", text + table("time,A,C", "{},1,3"), columns="series")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["HK$12.5", "-HK$ 3.5", "(NT$1,200.5)", "US$-2.5", "CN¥7.5"], [12.5, -3.5, -1200.5, -2.5, 7.5]),
        (["₩1,234,500", "₩ 900", "900원", "฿35.5", "₺2.5"], [1234500, 900, 900, 35.5, 2.5]),
        (["USD 12.5", "12.5 USD", "USD12.5", "-1.5 EUR", "Rs. 1,250.5"], [12.5, 12.5, 12.5, -1.5, 1250.5]),
        (["1.234,5 kr.", "12,5 zł", "R$ 3,5", "EUR 1.234"], [1234.5, 12.5, 3.5, 1234]),
        (["1.25K", "3.50M", "1.00B"], [1250, 3.5e6, 1e9]),
    ],
)
def test_currencies_and_multiples(cells, values, tmp_path):
    assert all(map(is_number, cells))
    assert (
        read(tmp_path / "a.csv", "time;x\n" + "".join(f"{TIMES[0]};{each}\n" for each in cells)).values
        == values
    )


def test_names_are_no_prices():
    assert not any(map(is_number, ["USD3", "USD3M", "ABC 12", "3M", "10TL", "EURUSD"]))


@pytest.mark.parametrize(
    ("cells", "thousands"),
    [("990 1.004 1.010 1.000", True), ("990 1.004 1.01 1.000", False), ("1.004 1.010 1.000", False)],
)
def test_points_part_thousands_among_whole_numbers(cells, thousands):
    assert points_part_thousands([pl.Series(cells.split())]) == thousands
