"""Data files as people save them: each gives the clean result, or an error that names the cause."""

import csv
import io
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gsvb._inputs.files import FileNote, Layout, atomic_path, read_dataset, read_new_rows, write_csv

pytestmark = pytest.mark.filterwarnings("ignore::gsvb._inputs.files.FileNote")

CLEAN = """\
y,größe,site,dose
1.25,1.72,north,1200.5
-0.5,1.8,south,35.25
2.75,1.65,north,4100
0.1,1.91,south,12
3.5,1.58,south,-9
"""
ROWS = [line.split(",") for line in CLEAN.splitlines()]
X = [[1.72, 0, 1200.5], [1.8, 1, 35.25], [1.65, 0, 4100], [1.91, 1, 12], [1.58, 1, -9]]
Y = [1.25, -0.5, 2.75, 0.1, 3.5]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(change, text=CLEAN):
    return "".join(change(i, line) + "\n" for i, line in enumerate(text.splitlines()))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


TYPED = [ROWS[0], *([float(y), float(a), s, float(d)] for y, a, s, d in ROWS[1:])]


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ["utf-8-sig", "utf-16", "utf-32", "cp1252"]},
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and a title": "Trial, second wave\n" + EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "thousands": CLEAN.replace("1200.5", '"1,200.5"').replace("4100", '"4,100"'),
    "european thousands": EUROPEAN.replace("1200,5", "1.200,5").replace("4100", "4\xa0100"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "title": "Trial results\n\n" + CLEAN,
    "padded title": "Trial results,,,\nExported,2024-01-05,,\n,,,\n" + CLEAN,
    "long title": "Trial,second wave,final\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("south", '"south"'),
    "empty margins": each_line(lambda i, line: f",{line},,"),
    "trailing delimiters": each_line(lambda i, line: line + "," * (i > 0)),
    "R's write.csv": each_line(lambda i, line: f'"{i or ""}",{line}'),
    "R's write.table": each_line(lambda i, line: f'"r{i}",{line}' if i else line),
    "xlsx": workbook(data=TYPED),
    "xlsx of text": workbook(data=ROWS),
    "xlsx with a title and notes": workbook(notes=[["Read me"]], data=[["Trial"], [], *TYPED]),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_ordinary_forms_give_the_clean_result(save, content):
    data = read_dataset(save(content), response=" Y")
    assert data.X.tolist() == X
    assert data.frame["y"].tolist() == Y
    assert data.groups == ["größe", "site", "dose"]


REFUSED = {
    "empty": ("\n\n", "is empty"),
    "header only": ("y,x\n", "no rows below"),
    "no header": (CLEAN.split("\n", 1)[1], "line 1: expected a header"),
    "binary": (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as xlsx"),
    "damaged xlsx": (workbook(data=TYPED)[:900], "not a readable xlsx"),
    "two tables": (workbook(a=TYPED, b=TYPED), r"several sheets \('a', 'b'\).*--sheet"),
    "stray byte": (CLEAN.encode().replace(b"4100", b"41\xff0"), "line 4: .* not valid"),
    "duplicate name": (CLEAN.replace("dose", "site"), "'site' is a duplicate, in columns 3 and 4"),
    "unnamed column": (CLEAN.replace("dose", ""), "column 4 holds values but has no name"),
    "unnamed measurement": (CLEAN.replace("y,", ",").replace("dose", "y"), "column 1 .* no name"),
    "short row": (CLEAN.replace(",4100", ""), "line 4 has 3 cells"),
    "long row": (CLEAN.replace("4100", "4,100"), "line 4 has 5 cells"),
    "open quote": (CLEAN.replace("north,4", '"north,4'), "line 4: a quotation mark"),
    "totals": ("site,y\na,1\nb,2\na,3\nb,1\na,1\nTotal,8\n", "line 7: 'Total'"),
    "stray word": (CLEAN.replace("4100", "high"), "line 4, column 'dose': 'high'.*--factor"),
    "infinity": (CLEAN.replace("4100", "1e999"), "line 4, column 'dose': '1e999'"),
    "percentages": ("y,x\n1,5%\n2,5%\n3,7%\n4,7%\n", "line 2, column 'x': '5%'"),
    "mixed marks": (EUROPEAN.replace("35,25", "35.25"), "line 3, column 'dose'.*decimal mark"),
    "comma among points": (CLEAN.replace("4100", '"4,100"'), "line 4.*4.100 or 4100.*--decimal"),
    "identifier": ("y,id\n1,p1\n2,p2\n3,p3\n", "'id'.*identifier.*--ignore"),
    "level in two cases": (CLEAN.replace("south,12", "South,12"), "line 5.*'South'.*'south'"),
    "level with a stop": (CLEAN.replace("south,12", "south.,12"), "line 5.*'south.'"),
    "missing level": (CLEAN.replace("south,12", "NA,12"), "line 5, column 'site': missing"),
    "missing number": ("Title\n\n" + CLEAN.replace("4100", ""), "line 6.*'dose'.*--drop-missing"),
    "no response": (CLEAN.replace("y,", "z,"), "no column 'y'; the columns are 'z'"),
    "response alone": ("y\n1\n2\n", "no column left"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_errors_name_the_cause(save, content, message):
    with pytest.raises(ValueError, match=message):
        read_dataset(save(content), response="y")


def test_folders_and_absent_files(tmp_path):
    with pytest.raises(ValueError, match="is a folder"):
        read_dataset(tmp_path)
    with pytest.raises(ValueError, match="does not exist"):
        read_dataset(tmp_path / "absent.csv")


@pytest.mark.parametrize(("decimal", "expected"), [(".", [1.234, 12]), (",", [1234, 12])])
def test_an_ambiguous_decimal_mark_must_be_stated(save, decimal, expected):
    path = save("y;x\n1;1.234\n2;12\n")
    with pytest.raises(ValueError, match=r"line 2, column 'x': '1.234' is ambiguous.*--decimal"):
        read_dataset(path, response="y")
    assert read_dataset(path, layout=Layout(decimal=decimal)).X[:, 1].tolist() == expected


def test_a_stated_decimal_mark_leaves_the_numbers_of_a_workbook_alone(save):
    path = save(workbook(data=[["a", "b"], [1.234, "2,5"]]))
    assert read_dataset(path, layout=Layout(decimal=",")).X.tolist() == [[1.234, 2.5]]


def test_commas_in_both_names_and_numbers_are_not_delimiters(save):
    data = read_dataset(save("mass, kg;height, m\n61,5;1,75\n70,1;1,8\n"))
    assert data.groups == ["mass, kg", "height, m"]
    assert data.X.tolist() == [[61.5, 1.75], [70.1, 1.8]]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Возраст", "cp1251"), ("wysokość", "cp1250"), ("年齢", "cp932")]
)
def test_other_code_pages_must_be_stated(save, name, encoding):
    path = save(f"y,{name}\n1,2\n".encode(encoding))
    with pytest.raises(ValueError, match=r"line 1: .*ambiguous.*--encoding"):
        read_dataset(path)
    assert read_dataset(path, layout=Layout(encoding=encoding)).groups == ["y", name]


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("cp1252", "cp1252, which gives 'größe'.*--encoding"),
        ("title", "header is on line 3"),
        ("R's write.csv", "row names"),
        ("xlsx with a title and notes", "read the sheet 'data'"),
        ("clean", "Read as a factor: 'site'"),
    ],
)
def test_decisions_are_reported(save, form, message):
    with pytest.warns(FileNote) as notes:
        read_dataset(save(SAME[form]))
    assert any(re.search(message, str(note.message)) for note in notes)


def test_layout_options(save):
    two = save(workbook(a=[["p", "q"], [1, 2]], b=TYPED))
    assert read_dataset(two, response="y", layout=Layout(sheet="B")).X.tolist() == X
    spectra = save("y:400:410:420\n1:2:3:4\n")
    data = read_dataset(spectra, response="y", layout=Layout(delimiter=":", header_line=1))
    assert data.groups == ["400", "410", "420"]


def test_dropping_counts_only_the_columns_in_use(save):
    path = save(CLEAN.replace("4100", "NA").replace("1.8,", ".,"))
    with pytest.warns(FileNote, match=r"dropped 1 row of 5 .*line 4"):
        data = read_dataset(path, formula="y ~ dose", drop_missing=True)
    assert data.X[:, 0].tolist() == [1200.5, 35.25, 12, -9]


def test_columns_can_be_ignored_or_declared_factors(save):
    path = save("y,id,stage,ok\n1,p1,1,TRUE\n2,p2,2,FALSE\n3,p3,3+,true\n")
    data = read_dataset(path, ignore=["Y,id"], factors=["stage"])
    assert data.recipe.column_names == ["stage[T.2]", "stage[T.3+]", "ok"]
    assert data.X.tolist() == [[0, 0, 1], [1, 0, 0], [0, 1, 1]]
    assert read_dataset(path, formula="C(stage)").X.tolist() == [[0, 0], [1, 0], [0, 1]]


def test_names_that_differ_in_case_stay_apart(save):
    path = save("ab,AB,x\n1,2,3\n")
    assert read_dataset(path, response="AB").groups == ["ab", "x"]
    with pytest.raises(ValueError, match="'Ab' could mean any of 'ab', 'AB'"):
        read_dataset(path, response="Ab")


@given(
    rows=st.lists(
        st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1, max_size=5
    ),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
)
def test_any_numbers_that_pandas_writes_are_read_exactly(tmp_path_factory, rows, style):
    path = tmp_path_factory.mktemp("numbers") / "data.csv"
    frame = pd.DataFrame([(0.5, 0.5, 0.5), *rows], columns=["a", "b", "c"])
    frame.to_csv(path, sep=style[0], decimal=style[1])
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(read_dataset(path).X, frame)


GROUPS = "größe,body\nsite,place\ndose,body\n"
SWAPPED = "body,größe\nplace,site\nbody,dose\n"
GROUP_FILES = {
    "header": "column,group\n" + GROUPS,
    "other words": "Predictor,Pathway\n" + GROUPS,
    "no header": GROUPS,
    "groups first": "group,column\n" + SWAPPED,
    "groups first, no header": SWAPPED,
    "title, case and order": "My groups\n\nDOSE ; body\nSite;place\nGröße;body\n",
    "R's row names": '"","x","g"\n1,größe,body\n2,site,place\n3,dose,body\n',
    "a third column": "name,unit,group\ngröße,m,body\nsite,,place\ndose,mg,body\n",
    "the response too": GROUPS + "y,outcome\n",
    "utf-16": GROUPS.replace(",", "\t").encode("utf-16"),
    "xlsx": workbook(sheet=[line.split(",") for line in GROUPS.split()]),
}


@pytest.mark.parametrize("content", GROUP_FILES.values(), ids=GROUP_FILES)
def test_groups_files(save, content):
    data = read_dataset(save(CLEAN), response="y", groups=save(content, "groups.csv"))
    assert data.groups == ["body", "place", "body"]


def test_a_group_may_be_named_after_a_column(save):
    groups = save("dose,größe\nsite,site\ndose,dose\n", "groups.csv")
    assert read_dataset(save(CLEAN), response="y", groups=groups).groups == ["dose", "site", "dose"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GROUPS + "dose,drug\n", "line 4: .*overlap.*'dose' is in both 'body' and 'drug'"),
        (GROUPS.replace("dose", "doses"), "line 3: .*no column 'doses'; the nearest is 'dose'"),
        (GROUPS.replace("site,place\n", ""), "no group to 1 column .*'site'.*--ignore"),
        (GROUPS.replace("place", ""), "line 2: expected a column and its group"),
        (GROUPS.replace("place", "Body"), "line 2: .*'Body' and 'body'"),
        ("größe\nsite\ndose\n", "line 1 has 1 value"),
        ("1\n1\n2\n", "names no column"),
    ],
)
def test_faulty_groups_files(save, content, message):
    with pytest.raises(ValueError, match=message):
        read_dataset(save(CLEAN), response="y", groups=save(content, "groups.csv"))


def test_new_rows_take_their_types_from_the_fit(save):
    path = save(",note,STAGE,Dose\nann,,01,2.5\nbo,?,2,NA\ncy,,2,3\n")
    frame, labels = read_new_rows(path, {"dose": True, "stage": False}, drop_missing=True)
    assert frame.to_dict("list") == {"dose": [2.5, 3], "stage": ["01", "2"]}
    assert labels.tolist() == ["ann", "cy"]
    with pytest.raises(ValueError, match="line 2, column 'dose': 'high'"):
        read_new_rows(save("dose\nhigh\n"), {"dose": True})


def test_written_text_stays_text(tmp_path):
    names = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "a<b", 'say "é", twice', "-1"]
    write_csv(pd.DataFrame({"=name": names, "value": -0.1}), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "value"]
    assert [row[0] for row in rows] == [f"'{name}" for name in names[:5]] + names[5:]
    assert {row[1] for row in rows} == {"-0.1"}


def test_an_interrupted_write_leaves_the_old_file(save):
    path = save("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half of the n")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]
