"""The reader and the writer of tables."""

import zipfile

import pytest
import xlsxwriter

from consigne.runtime.errors import InputError
from consigne.tables.columns import read_table, table_bytes
from consigne.tables.grids import MOST_BYTES


@pytest.mark.parametrize(
    "text",
    [
        "tank,level\nT 1,2.5\n010,1234.5",
        "T 1,2.5\n010,1234.5\n",
        "T 1;2,5\r010;1.234,5\r",
        'sep=,\n"T 1","2,5"\n010,"1,234.5"',
        'Tank list, level gauge\n\n;Level (m);Note;TANK ID;\n;2,5;"a;\nb";T 1\n;;\n;1 234,5;;010',
        "# from the logger\ntank\tlevel\n T 1 \t+2.50\ntank\tlevel\n010\t1.2345E3\n\x1a",
    ],
)
def test_ids_and_numbers(text, write):
    table = read_table(write("levels.csv", text), "tank", "level")
    assert (table["tank"].ids(), table["level"].numbers()) == (["T 1", "010"], [2.5, 1234.5])


@pytest.mark.parametrize(
    ("text", "levels"),
    [("a,1.234", [1.234]), ("a;1,234\nb;0,5", [1.234, 0.5]), ("a;0,234", [0.234])],
)
def test_other_cells_settle_a_doubtful_number(text, levels, write):
    assert read_table(write("t.csv", text), "tank", "level")["level"].numbers() == levels


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;2\nb;1,234", "line 2: the level '1,234' is ambiguous.*1.2340 or 1234"),
        ("a;0,5\nb;1.234", "line 2: the level '1.234' is ambiguous"),
        ('a,0.5\nb,"1,234"', "line 2: the level '1,234' is ambiguous"),
        ("tank,level\na,1_0", "line 2: the level '1_0' is not a number"),
        ("tank,level\na,1e999", "line 2: the level '1e999' is not a number"),
        ("tank,level\n\na", "line 3: the level is missing"),
        ("tank,level,level\na,1,2", "line 1: both 'level' and 'level'"),
        ('tank,level,note\na,1,"old\nb,2,', "line 2: a quotation mark is not closed"),
        ("1,2\ntank,level\n3,4", "line 1: a row of values above the header"),
        ("name,depth\na,1", "needs a header line with the columns tank,level. Line 1 is 'name,"),
    ],
)
def test_a_doubt_is_refused_by_line(text, message, write):
    with pytest.raises(InputError, match=message):
        read_table(write("t.csv", text), "tank", "level")["level"].numbers()


def test_a_schedule_has_ids_for_headings_and_runs_past_midnight(write):
    times = ["0", "1:30 PM", "24:00", "36:00", "37:00:00", "2 days, 1:00:00"]
    text = "Time plan\nP1;Time;p1;hour\n" + "".join(f"1;{time};0;0,9\n" for time in times)
    table = read_table(write("s.csv", text), "time", ids=True)
    assert [time / 3600 for time in table["time"].elapsed_times()] == [0, 13.5, 24, 36, 37, 49]
    links = table.without(table["time"]).by_id()
    firsts = {name: column.numbers()[0] for name, column in links.items()}
    assert firsts == {"P1": 1, "p1": 0, "hour": 0.9}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0:00,1", "needs a header"),
        ("time,p,p\n0,1,1", "line 1: two columns are headed 'p'"),
        ("time,,p\n0,1,1", "line 1: column 2 has values but no heading"),
    ],
)
def test_a_schedule_must_name_each_column_once(text, message, write):
    with pytest.raises(InputError, match=message):
        read_table(write("s.csv", text), "time", ids=True).by_id()


def test_ids_stay_text_and_come_back_exactly(write):
    marked = ["=1+1", "+A1", "-p", "@x", "-1+2", "'=1+1", "'-1"]
    names = [*marked, "-1", "+2.5", "'a", "time", "Time", "a,b", 'a"b', "#1", "泵", "a|b"]
    data = table_bytes(["time", *names], [["00:00", *range(len(names))]])
    assert data.decode("utf-8-sig").split(",")[1:10] == [
        *(f"'{name}" for name in marked),
        "-1",
        "+2.5",
    ]
    table = read_table(write("s.csv", data), "time", ids=True)
    assert list(table.without(table.columns[0]).by_id()) == names
    data = table_bytes(["tank", "level"], [[name, -1.5] for name in names])
    table = read_table(write("t.csv", data), "tank", "level")
    assert (table["tank"].ids(), set(table["level"].numbers())) == (names, {-1.5})


def test_only_a_table_with_accents_is_marked_for_excel():
    assert table_bytes(["Château"], []) == b"\xef\xbb\xbf" + "Château\n".encode()
    assert table_bytes(["tower"], []) == b"tower\n"


def test_a_table_or_a_workbook_past_the_limit_is_refused_unread(tmp_path):
    with (long := tmp_path / "long.csv").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    with zipfile.ZipFile(packed := tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(MOST_BYTES + 1), compresslevel=1)
    with xlsxwriter.Workbook(stray := tmp_path / "stray.xlsx") as book:
        (sheet := book.add_worksheet()).write("A1", "time")
        sheet.write("XFD1048576", 1)
    for path, what in ((long, "bytes,"), (packed, "once it is unpacked"), (stray, "farthest")):
        with pytest.raises(InputError, match=f"too large: .*{what}"):
            read_table(path, "time", "price")
