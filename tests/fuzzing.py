"""Targets for scripts/fuzz.py. Each writes a known value in a drawn form, reads it back, and then spoils it.

What is spoilt may be refused, with an InputError. What is read of it must agree with a second reading.
"""

import csv
import glob
import io
import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import polars as pl
from reading import read

from curvepanel import InputError
from curvepanel.storage.files import RawFile, find_files
from curvepanel.storage.readers.adjustments import read_adjustments, read_symbols
from curvepanel.storage.readers.containers import members
from curvepanel.storage.readers.dates import time_kind
from curvepanel.storage.readers.numbers import decimal_mark, is_number, read_numbers
from curvepanel.storage.readers.source import Source
from curvepanel.storage.readers.stamps import FIRST, LAST, NAT, from_text
from curvepanel.storage.readers.text import Text


class Draw:
    """Choices made from a string of bytes. Once it runs out, each is the first."""

    def __init__(self, data):
        self.stream = io.BytesIO(data)

    def number(self, below):
        return int.from_bytes(self.stream.read(((below - 1).bit_length() + 7) // 8), "little") % below

    def choice(self, *options):
        return options[self.number(len(options))]

    def word(self, letters, most=6):
        return "".join(self.choice(*letters) for _ in range(1 + self.number(most)))

    def spoilt(self, data, letters=""):
        """Text or bytes with a few stretches replaced: by `letters`, or else by any bytes."""
        for _ in range(1 + self.number(3)):
            at, cut = self.number(len(data) + 1), self.number(4)
            new = self.word([*letters, ""], 3) if letters else self.stream.read(self.number(5))
            data = data[:at] + new + data[at + cut :]
        return data


ODD = "0123456789+-−.,:/ '()%$eETZaMp\t\n\0\u00a0²٣９"
DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%d-%b-%Y", "%b %d, %Y", "%a, %d %B %Y")
CLOCKS = (" %H:%M", "T%H:%M:%S", " %H:%M:%S.%f", " %I:%M:%S %p", " %H:%M:%S,%f")


def _stamp(text):
    found = from_text(pl.Series([text]), lambda: True, lambda _: None)
    return int(found.time[0]), bool(np.all(found.universal))


def _nanoseconds(moment):
    since = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - datetime(1970, 1, 1, tzinfo=UTC)
    return since // timedelta(microseconds=1) * 1000, bool(moment.tzinfo)


def stamps(draw, _):
    moment = datetime(1700, 1, 1) + timedelta(draw.number(200_000), draw.number(86_400), draw.number(10**6))
    form = draw.choice(*DATES) + draw.choice(*CLOCKS) + draw.choice("", "%z", " %z")
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=15 * (draw.number(105) - 48))))
    text = moment.strftime(form)
    assert _stamp(text) == _nanoseconds(datetime.strptime(text, form)), text
    assert time_kind(text) in ("stamp", "date"), text
    text = draw.spoilt(text, ODD)
    time_kind(text)
    found = _stamp(text)
    padded = _stamp(f" {text}")  # which the path for stamps of fixed width does not take
    assert found[0] == padded[0], text
    if found[0] != NAT and re.fullmatch(
        r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[-+][\d:]+)?", text
    ):
        with suppress(ValueError):
            assert found == _nanoseconds(datetime.fromisoformat(text)), text


def _number(text, mark):
    return read_numbers(pl.Series([text]), mark)[0][0]


def numbers(draw, _):
    size = Decimal(draw.number(10 ** draw.choice(3, 6, 12))).scaleb(-draw.number(5))
    mark, group = draw.choice("..", ".,", ".'", ". ", ",,", ",.", ", ", ",\u202f")
    digits = f"{size:,f}".translate({ord("."): mark, ord(","): "" if group == mark else group})
    dressed = draw.choice("{}", "${}", "HK${}", "₩ {}", "USD {}", "{} €", "{} kr.", "{}%").format(digits)
    sign, form = draw.choice((1, "{}"), (1, "+{}"), (-1, "-{}"), (-1, "−{}"), (-1, "({})"), (-1, "{}-"))
    text = form.format(dressed)
    assert is_number(text), text
    assert _number(text, mark) == float(sign * size), text
    assert decimal_mark([text]) in (mark, None), text
    text = draw.spoilt(text, ODD)
    is_number(text), decimal_mark([text])
    if np.isfinite(value := _number(text, mark)) and not re.search("[eEM]", text):
        whole, _, fraction = re.sub(rf"kr\.|[^\d{mark}]", "", text).partition(mark)
        assert abs(value) == float(f"{whole}.{fraction}0"), text
        assert (value < 0) == bool(value and re.search(r"[-−(]", text)), text


def _table(draw):
    """A table as bytes, and its rows."""
    separator, start = draw.choice(*",;\t|"), datetime(2024, 3, 13, 9, 30)
    names = [draw.word("AB7.,;é\"' #", 4).strip() or "A" for _ in range(2)]
    order = draw.choice((0, 1, 2), (1, 0, 2), (1, 2, 0), (2, 0, 1, 3), (0, 3, 1, 2))
    text, rows, trailing = io.StringIO(), [], draw.choice([], [], [""])
    ending, quoting = draw.choice("\n", "\r\n", "\r"), draw.choice(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting)
    text.write(draw.choice("", "\ufeff", "Prices" + ending, f"# made by hand{ending}{ending}"))
    for row in range(draw.choice(3, 8, 150)):
        if not row or (row == 5 and draw.choice(False, False, True)):
            order = order[::-1] if row else order
            writer.writerow([("symbol", "time", "close", "note")[at] for at in order] + trailing)
        rows.append((names[row % 2], f"{start + timedelta(minutes=row):%Y-%m-%d %H:%M}", 100.25 + row))
        note = draw.choice("", "ok", 'a "b"', "a,b;c", "time") if row < 8 else ""
        writer.writerow([(*rows[-1], note)[at] for at in order] + trailing)
    text.write(draw.choice("", ending, "Source: a desk" + ending))
    return text.getvalue().encode(), rows


def layouts(draw, folder):
    data, rows = _table(draw)
    assert read(folder / "a.csv", data).rows == rows, data
    lines, data = set(data.splitlines()), draw.spoilt(data)
    with suppress(InputError):
        found = read(folder / "a.csv", data, max_unreadable=1)
        intact = [line for line in lines.intersection(data.splitlines()) if b"2024" in line]
        told = any("looks like data" in note for note in found.tally.notes)
        assert len(intact) <= found.tally.rows or told or b'"' in data, data  # a stray quote joins lines
        assert found.tally.rows == len(found.rows) + found.tally.set_aside.total(), data
        own = {time: value for _, time, value in rows}
        changed = [row for row in found.rows if own.get(row[1], row[-1]) != row[-1]]
        assert len(changed) <= 6 or found.tally.notes, data  # three stretches spoil so many rows at most


def _decoded(data, encoding):
    (member,) = members(RawFile("a", "a", len(data), "", 0.0, data=data))
    return b"".join(Text(member, encoding).chunks(64)).decode()


def encodings(draw, _):
    unicode = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    letters, page = draw.choice(
        ("éñü€", "cp1252"), ("Сбер", "cp1251"), ("ソ表ト車", "cp932"), ("上海厂", "gb18030")
    )
    encoding, ending = draw.choice(page, *unicode), draw.choice("\n", "\r\n", "\r")
    lines = ["name,time,close", *["A,2024-03-13,1"] * draw.choice(1, 40, 5000)]
    lines += [f"{draw.word(letters + 'ab')},2024-03-13,1" for _ in range(1 + draw.number(3))]
    data = ending.join(lines).encode(encoding)
    given = draw.choice(None, encoding) if encoding in unicode else encoding
    assert _decoded(data, given).splitlines() == lines, (encoding, given, lines[-1])
    with suppress(InputError):
        _decoded(draw.spoilt(data[-200:]), draw.choice(None, page, *unicode))


def patterns(draw, folder):
    """No pattern can leave the folder or be a URL: each begins with raw/, and has no colon or ".."."""
    series, day = draw.word("AZ09-_. [](){}*?!^\\é"), date(2020, 1, 1) + timedelta(draw.number(2000))
    series = "A" + series.replace("..", ".")
    when = day.strftime(draw.choice("%Y-%m-%d", "%Y%m%d", "%Y_%m_%d"))
    pattern = draw.choice(
        "{series}/{date}.csv", "{date}/{series}.csv", "{series}_{date}.csv", "{date}-{series}.csv"
    )
    name = "raw/" + pattern.format(series=series, date=when)
    (folder / name).parent.mkdir(parents=True)
    (folder / name).touch()
    assert [(each.series, each.date) for each in find_files([f"raw/{pattern}"], folder)] == [
        (series, when)
    ], name
    for literal in (name, glob.escape(name)):
        assert [each.name for each in find_files([literal], folder)] == [name], name
    pieces = ["{series}", "{date}", "**/", *"*?[]!^-{}/\\AZ0é\0"]
    pattern = "raw/" + re.sub(r"\.+", ".", draw.spoilt(draw.choice(pattern, name[4:], "*", "**/*"), pieces))
    with suppress(InputError):
        found = {each.name for each in find_files([pattern], folder)}
        if "{" not in pattern and not re.search(r"\*\*|\0|/$", pattern) and not (folder / pattern).exists():
            assert found == {
                each for each in glob.glob(pattern, root_dir=folder) if (folder / each).is_file()
            }


def _side_file(draw, path, header, rows):
    """Write rows in which a number is a day of March 2024."""
    separator, written = (
        draw.choice(*",;\t"),
        draw.choice("2024-03-{}", "202403{}", "{}.03.2024", "3/{}/2024"),
    )
    rows = [[written.format(cell) if isinstance(cell, int) else cell for cell in row] for row in rows]
    path.write_bytes(data := "\n".join(map(separator.join, [header, *rows, ()])).encode())
    return data


def _day(day):
    return _nanoseconds(datetime(2024, 3, day))[0]


def splits(draw, folder):
    ratios = (2, 1), (10, 1), (1, 4), (3, 2)
    events = {13 + draw.number(5): draw.choice(*ratios) for _ in range(1 + draw.number(3))}
    form, name = draw.choice("{0}:{1}", "{0}-for-{1}", "{0} for {1}", "{0}/{1}", "{2:g}"), draw.word("NA0.")
    rows = [(name, day, form.format(new, old, new / old)) for day, (new, old) in events.items()]
    data = _side_file(draw, folder / "a.csv", ("symbol", "date", "split"), rows)
    source = Source(files="none", adjust="a.csv")
    expected = {(name, _day(day), 1 / (new / old), new / old) for day, (new, old) in events.items()}
    assert set(read_adjustments(source, folder).rows()) == expected, data
    (folder / "a.csv").write_bytes(data := draw.spoilt(data))
    with suppress(InputError):
        found = read_adjustments(source, folder).rows()
        assert all(name and 0 < min(rest) <= max(rest) < np.inf for name, _, *rest in found), data
        assert _untouched(data, rows) <= len(found), data


def _untouched(data, rows):
    """How many lines still begin as a row does and have their cells. Each is read, or the file refused."""
    starts = "|".join(re.escape(row[0]) for row in rows).encode()
    return len(set(re.findall(rb"\n(?:%b)[,;\t][\w./-]+[,;\t][ -~\t]*\d(?=\n)" % starts, data)))


def symbols(draw, folder):
    days = [draw.choice(("", ""), ("", 14), (13, 15), (16, "")) for _ in range(1 + draw.number(4))]
    rows = [(f"{draw.word('NA0.', 4)}{at}", draw.word("NA0.", 4), *each) for at, each in enumerate(days)]
    data = _side_file(draw, folder / "a.csv", ("name", "series", "start", "end"), rows)
    source = Source(files="none", symbols="a.csv")
    expected = {
        (*names, _day(start) if start else FIRST, _day(end) if end else LAST) for *names, start, end in rows
    }
    assert set(read_symbols(source, folder).rows()) == expected, data
    (folder / "a.csv").write_bytes(data := draw.spoilt(data))
    with suppress(InputError):
        found = read_symbols(source, folder).rows()
        assert all(name and series and FIRST <= start <= end for name, series, start, end in found), data
        assert _untouched(data, rows) <= len(found) or not re.search(rb"start[,;\t]", data), data


TARGETS = {each.__name__: each for each in (stamps, numbers, layouts, encodings, patterns, splits, symbols)}
