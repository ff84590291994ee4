"""The fuzzer's targets on a few seeded inputs, and what it has found."""

import random

import pytest
from fuzzing import TARGETS, Draw
from reading import read

from curvepanel import InputError
from curvepanel.storage.files import find_files
from curvepanel.storage.readers.adjustments import read_adjustments, read_symbols
from curvepanel.storage.readers.source import Source


@pytest.mark.parametrize("name", TARGETS)
def test_target(name, tmp_path):
    for seed in range(20):
        (folder := tmp_path / str(seed)).mkdir()
        TARGETS[name](Draw(random.Random(seed).randbytes(200)), folder)


def test_a_letter_that_holds_the_byte_of_a_line_feed(tmp_path):
    text = "name,time,close\r上上,2024-03-13,1\r上上,2024-03-14,2"
    assert read(tmp_path / "a.csv", text.encode("utf-16")).values == [1, 2]


def test_rows_above_an_early_second_header_are_not_taken_for_titles(tmp_path):
    text = "time,close\n2024-03-13,1.5\n2024-03-14,2.5\nclose,time\n3.5,2024-03-15\n4.5,2024-03-16\n"
    assert read(tmp_path / "a.csv", text).values == [1.5, 2.5, 3.5, 4.5]


def test_rows_that_are_taken_for_titles_are_noted(tmp_path):
    text = "a,b\n2024-03-13,1.5\n\nclose,time\n" + "3.5,2024-03-15\n" * 5
    assert "Line 2 looks like data" in read(tmp_path / "a.csv", text).tally.notes[0]


def test_a_few_rows_that_cannot_be_laid_out_are_no_empty_file(tmp_path):
    with pytest.raises(InputError, match="no table"):
        read(
            tmp_path / "a.csv",
            "name|time\nA;|2024-03-13 09:30|1.5\n;024-03-13|2.5\nA;|2024-03-13 09:32|3.5\n",
        )


def test_a_header_that_lacks_its_last_name_is_not_moved_as_for_row_names(tmp_path):
    (tmp_path / "a.csv").write_text("name,series,start\nOLD,NEW,2024-03-13,2024-03-15\n")
    assert read_symbols(Source(files="none", symbols="a.csv"), tmp_path).row(0)[:2] == ("OLD", "NEW")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("pattern", "series"), [("{series}[[]{].csv", ["A"]), ("{series}[9-0]*", []), ("{series}[!]*", [])]
)
def test_brackets_mean_what_they_do_to_glob(pattern, series, tmp_path):
    (tmp_path / "A[{].csv").touch()
    assert [each.series for each in find_files([pattern], tmp_path)] == series


def test_a_pattern_with_a_null_is_refused(tmp_path):
    with pytest.raises(InputError, match="can be no path"):
        find_files(["a\0/*.csv"], tmp_path)


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("adjust", "symbol,date,split\nA,20240316,4\nA,202403x4,2\n"),
        ("adjust", "symbol,date,split\nA,2\n"),
        ("symbols", "name,series,start,end\nOLD,NEW,\n"),
    ],
)
def test_a_faulty_row_in_a_small_file_of_splits_or_symbols_is_named(key, text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=f"line {len(text.split())}: a row needs"):
        (read_adjustments if key == "adjust" else read_symbols)(
            Source(files="none", **{key: "a.csv"}), tmp_path
        )
