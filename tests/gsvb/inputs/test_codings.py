"""Ordinary ways to code and to store a table: bands, quoted text and compression."""

import csv
import gzip
import io
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gsvb._inputs.files import Layout, packed, read_dataset
from gsvb._inputs.files.grid import read_grid

pytestmark = pytest.mark.filterwarnings("ignore::gsvb._inputs.files.FileNote")

TABLE = pd.DataFrame({"y": [1.5, 2.25, 0.5, 4.0], "größe": [3.0, 1.0, 4.0, 1.5]})


def read_column(tmp_path, cells):
    pd.DataFrame({"y": 0.5, "v": cells * 3}).to_csv(tmp_path / "data.csv", index=False)
    return read_dataset(tmp_path / "data.csv", response="y").frame["v"].tolist()[: len(cells)]


@pytest.mark.parametrize(
    "levels",
    [
        "<25|25-29|30-35|>35",
        "<65|65+",
        "≤ 40|≥ 41",
        "<=0.5|>0.5",
        "18\u201324|25\u201334|35+|unknown",
        "[20,30)|[30,40)|(40, 50]",
        "<5%|5-10%|>10%",
        "<$10,000|$10,000-$19,999|$20,000+",
        "0|1-2|3-5|>5",
        "0|1|2|3+",
        "1|2|>2",
        "<5|5|6|7|8|9|10+",
        "50-|55-|60-",
        "<12|12|13-15|16+",
    ],
)
def test_bands_are_a_factor(tmp_path, levels):
    assert read_column(tmp_path, levels.split("|")) == levels.split("|")


@pytest.mark.parametrize(
    "cells",
    ["<0.5|0.7|1.2|3.4", "<5|7|12|31", "<1|1|2|3", "1|2|2-3|3|4", "88|95|>100", "(1,200)|(3,400)"],
)
def test_measurements_with_a_limit_or_a_slip_are_not(tmp_path, cells):
    with pytest.raises(ValueError, match=r"is not a finite number.*--factor"):
        read_column(tmp_path, cells.split("|"))


def test_quoted_text_is_not_altered(tmp_path):
    levels = ['5" , tall', '5", tall', "two  spaces", 'ends in " \nand goes on', 'a "b" ']
    assert read_column(tmp_path, levels) == [level.strip() for level in levels]


def test_texts_that_differ_only_in_spacing_are_one_level(tmp_path):
    assert read_column(tmp_path, ["New  York", "New\xa0York", "Ohio"])[:2] == ["New York"] * 2


@given(
    cells=st.lists(st.text('a" ,;\t\n', max_size=6).map("<{}>".format), min_size=4, max_size=4),
    delimiter=st.sampled_from(",;\t "),
    padding=st.sampled_from(["", "  "]),
)
def test_any_quoted_text_is_read_as_the_csv_module_wrote_it(
    tmp_path_factory, cells, delimiter, padding
):
    def quoted(cell):
        csv.writer(text := io.StringIO(), quoting=csv.QUOTE_ALL, lineterminator="").writerow([cell])
        return padding + text.getvalue() + padding

    rows, path = [cells[:2], cells[2:]], tmp_path_factory.mktemp("quotes") / "data.csv"
    path.write_text("".join(delimiter.join(map(quoted, row)) + "\n" for row in rows))
    assert [row.cells for row in read_grid(path, Layout(delimiter=delimiter)).rows] == rows


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip", "tar", "tar.gz"])
def test_compressed_files_are_known_by_their_content(tmp_path, suffix):
    TABLE.to_csv(path := tmp_path / f"data.csv.{suffix}", index=False)
    data = read_dataset(path.rename(tmp_path / "data"))
    assert data.frame.to_dict("list") == TABLE.to_dict("list")


def zipped(*names):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, TABLE.to_csv(index=False))
    return content.getvalue()


def test_the_hidden_files_of_an_archive_are_skipped(tmp_path):
    (tmp_path / "data.zip").write_bytes(zipped("d/data.csv", "__MACOSX/d/._data.csv"))
    assert read_dataset(tmp_path / "data.zip").groups == list(TABLE)


REFUSED = {
    "cut short": (gzip.compress(TABLE.to_csv().encode())[:-12], "not a readable .* compressed"),
    "two files": (zipped("a.csv", "b.csv"), r"holds 2 files \('a.csv', 'b.csv'\)"),
    "no file": (zipped(), "holds 0 files"),
    "ods": (zipped("mimetype", "content.xml"), "OpenDocument.*save it as xlsx"),
    "zstd": (b"\x28\xb5\x2f\xfd\x00\x58", "Zstandard; unpack it"),
    "huge": (gzip.compress(b"1,2\n" * 1000), "unpacks to more than"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_errors_name_the_cause(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(packed, "_MAX_BYTES", 1000)
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_dataset(tmp_path / "data")
