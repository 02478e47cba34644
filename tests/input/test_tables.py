import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cefem import Boundary, Diffusion, InputError, LogNormal, Solid
from cefem.files.numerals import plain
from cefem.files.tables import read_table
from cefem.mesh import shapes

MESH = shapes.rectangle(2)
HEAT = Diffusion(MESH, conductivity=1.0)
SOLID = Solid(MESH, youngs_modulus=1.0, poisson_ratio=0.3, load_factors=[0.5, 1.0])
CLEAN = "x,y,value\n0.25,0.5,1234.5\n1,0.75,-0.002\n"


@pytest.fixture
def read(tmp_path):
    def read(content, physics=HEAT, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, physics, **options)

    return read


def assert_clean(table):
    assert table.sensors.points.tolist() == [[0.25, 0.5], [1, 0.75]]
    assert table.values.tolist() == [1234.5, -0.002]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CLEAN.replace("value", "value [°C]").encode("cp1252"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n,,\n")),
        *(CLEAN.replace(",", between) for between in ("\t", ";", " , ", "|", "   ")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("x,y,value", " X [mm], Y (mm),VALUE / K"),
        CLEAN.replace("-", "−").replace("1234", "1\u202f234"),
        'Plate 7, "as built\n\nmeasured on; Monday\n'.replace('"', "") + CLEAN,
        CLEAN.replace("1234.5", "１２３４．５"),
        "sep=,\n" + CLEAN,
        "# " + CLEAN.replace(",", " ") + "# the end\n",
        CLEAN.replace("value\n", "value\nmm,mm,K\n"),
        CLEAN.replace("\n1,", "\nx,y,value\n#0.1,0.1,7\n1,"),
        ",value,y,x\n0,1.2345D3,.5,+.25\n1,-2E-03,0.75,1.\n",
        'x,y,value\n"0,25","0,5","1.234,5"\n1,"0,75","-0,002"\n',
        'x,y,z,value,remark\n0.25,0.5,0,"1,234.5","two\nlines"\n1,0.75,0,-0.002\n',
    ],
)
def test_a_table_is_read_the_same_however_it_is_saved(read, content):
    assert_clean(read(content))


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["", ",", ",.17g"]))
def test_numbers_survive_grouping_and_decimal_commas(number, form):
    text = format(number, form)
    assert float(plain(text, ".")) == number
    assert float(plain(text.translate(str.maketrans(".,", ",.")), ",")) == number


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y,value\n", "no rows"),
        ("0.5,0.5,1\n", "no row holds headings"),
        ("x,y,temp\n0,0,1\n", 'no column "value".*"temp"'),
        ("x,value\n0,1\n", 'no column "y"'),
        ("x,y,value,Value\n0,0,1,2\n", "could each be value"),
        ("x,y,value\n0,0,1\n\n0,1,abc\n", 'line 4: value is "abc"'),
        *((f"x,y,value\n0,0,{bad}\n", "no number") for bad in ("nan", "inf", "1e999", "1_0", "5%")),
        ("x,y,value\nnan,nan,nan\n0,0,1\n", 'line 2: x is "nan"'),
        ("x,y,value\n,0,1\n", "line 2: x is blank"),
        ("x,y,value\n0,5,0,5,1\n", "line 2 has 5 cells.*semicolons"),
        ("x;y;value\n0;1;1,234\n", 'line 2 has "1,234".*decimal = '),
        ("x;y;value\n0,5;1;1.234\n", 'line 2 has "1.234".*decimal = '),
        ("x;y;value\n0,5;1;1\n0.5;1;1\n", "line 2.*comma.*line 3.*point"),
        ('x,y,value,note\n0,0,1,"open\n0,1,2,b\n', "line 2 opens a quote"),
        ("id,x,y,value\na,0,0,1\n#b,0,1,2\n", "line 3.*commented out"),
        ("id,x,y,value\na,0,0,1\nb,1,1,2\nMean,0.5,0.5,1.5\n", "line 4.*sum up"),
        ("x,y,value\n1e300,0,1\n", "coordinate 1e"),
        ("x [mm],y [m],value\n0,0,1\n", "x is in mm and y is in m"),
        ("x,y,z,value\n0,0,0,1\n0,0,2,1\n", "line 3: z.*2-D"),
        ("x,y,time,value\n0,0,-1,1\n", "line 2: time.*starts at 0"),
        ("x,y,time,value\n0,0,12:30,1\n", "time since the start"),
        ("x,y,step,value\n0,0,1,1\n", 'column "step"'),
        ("id,x,y,value\nW1,0,0,1\nW2,1.5,0.5,1\n", r"line 3 \(W2\).*distance of 0.5"),
        ("x,y,value,std\n0,0,1,0.1\n0,1,1,0\n", 'line 3: std is "0", but must be positive'),
        ("x,y,value,std\n0,0,1,0.1\n0,1,1,\n", "line 3: std is blank"),
        ("x,y,value [m],std [mm]\n0,0,1,2\n", "converts nothing"),
        ("x,y,value,relative_std\n0,0,0,0.1\n", "line 2: the value is 0"),
        (CLEAN, "have no std"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04", "cannot be read as an .xlsx"),
        pytest.param("x,y,value\n" + "0,0,1\n" * 300_000, "300,001 rows.*GB", id="huge"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(read, content, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        read(content).observations  # noqa: B018


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.234), (".", 1234)])
def test_the_user_settles_what_an_ambiguous_number_means(read, decimal, value):
    assert read("x;y;value\n0;1;1,234\n", decimal=decimal).values == [value]


def test_own_headings_are_mapped_and_the_rest_is_reported(read):
    content = "East,North,t,T [K],value\n0,1,5,300,junk\n"
    table = read(content, columns={"x": "east", "y": "North", "time": "t", "value": "T"})
    assert (table.sensors.time, table.values) == ([5], [300])
    assert table.notes == ['These columns are not used: "value".']


def test_blank_and_missing_values_are_left_out_and_reported(read):
    content = "x,y,value\n0,0,\n0,1,2\n1,1,n/a\n1,0,-9999.0\n"
    table = read(content, missing=["N/A", -9999])
    assert (table.values, table.reading_rows, len(table.rows)) == ([2], [1], 4)
    assert "3 rows are left out" in table.notes[0] and "line 2, line 4, line 5" in table.notes[0]
    assert len(read(content, values=False).sensors) == 4


def test_a_row_has_its_own_std_or_the_common_one(read):
    content = "x,y,value,std\n0,0,-10,0.5\n0,1,-10,2 %\n1,1,-10,\n"
    assert read(content, std=0.3, relative_std=0.04).observations.std == pytest.approx(
        [0.5, 0.2, 0.5]
    )
    assert read("x,y,value,std [%]\n0,0,-10,2\n").observations.std == pytest.approx([0.2])
    assert read("x,y,value [%],std [%]\n0,0,-10,2\n").observations.std == [2]
    with pytest.raises(InputError, match="prior"):
        read(content, std=LogNormal(1, 1)).observations  # noqa: B018


def test_sensors_outside_are_moved_or_dropped_only_on_request(read):
    table = read("x,y,value\n1.001,0.5,1\n3,0,2\n1,1,3\n", snap_distance=0.01, drop_outside=True)
    assert table.sensors.points == pytest.approx(np.array([[1, 0.5], [1, 1]]))
    assert table.values.tolist() == [1, 3]
    assert ["moved" in table.notes[0], "line 3" in table.notes[1]] == [True, True]


def test_repeated_readings_are_pointed_out(read):
    assert "line 3" in read("x,y,Zeit,value\n0,0,1,1\n0,0,2,2\n").notes[-1]


def test_readings_of_a_solid_are_checked_against_its_load_steps(read):
    table = read("x,y,Step,Component,value\n1,1,2.0,UY,3\n1,1,1, x ,4\n", SOLID)
    assert (table.sensors.step.tolist(), table.sensors.component.tolist()) == ([2, 1], [1, 0])
    for row, message in [("3,x", "from 1 to 2"), ("0,x", "from 1 to 2"), ("1,z", "x or y")]:
        with pytest.raises(InputError, match=f"line 2.*{message}"):
            read(f"x,y,step,component,value\n1,1,{row},3\n", SOLID)


def test_experiments_are_matched_to_the_models(read):
    sides = [Boundary("left", value=1.0, experiment=name) for name in ("Hôt", "Cold")]
    physics = Diffusion(MESH, conductivity=1.0, boundaries=sides)
    assert read("x,y,experiment,value\n0,0,ho\u0302t,1\n", physics).sensors.experiment == ["Hôt"]
    with pytest.raises(InputError, match=r'line 2.*"warm".*"Cold", "Hôt"'):
        read("x,y,experiment,value\n0,0,warm,1\n", physics)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
            if len(row) == 5 and isinstance(row[4], float):
                sheet.cell(sheet.max_row, 5).number_format = "0%"
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def test_a_workbook_is_read_from_the_sheet_with_the_table(tmp_path):
    rows = [["Plate 7"], [], [None, "x", "y", "value", "std"], [None, 0.25, "0,5", 1234.5, 0.1]]
    rows += [[], [None, 1, 0.75, -0.002, 1]]
    table = read_table(workbook(tmp_path, cover=[["hello"]], data=rows), HEAT)
    assert_clean(table)
    assert table.observations.std == pytest.approx([123.45, 1])
    assert table.labels == ["row 4", "row 6"]


def test_of_two_sheets_with_tables_the_user_chooses(tmp_path):
    path = workbook(
        tmp_path, a=[["x", "y", "value"], [0, 0, 1]], b=[["x", "y", "value"], [0, 0, 2]]
    )
    with pytest.raises(InputError, match='sheets "a", "b"'):
        read_table(path, HEAT)
    assert read_table(path, HEAT, sheet="b").values == [2]


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=1+1", "never calculated"), (datetime.date(2020, 5, 1), "no number"), (True, "no number")],
)
def test_a_cell_that_is_no_number_is_refused(tmp_path, cell, message):
    with pytest.raises(InputError, match=f"row 2.*{message}"):
        read_table(workbook(tmp_path, a=[["x", "y", "value"], [0, 0, cell]]), HEAT)
