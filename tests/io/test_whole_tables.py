"""Every column and row of a table is read, asked about, or named in a warning."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from test_readers import CYTOSIM, EXPECTED, LONG, ROWS, read

import mastereq
from mastereq import DataWarning, InputError
from mastereq.io.readers.durations import read_durations
from mastereq.io.readers.lengths import read_lengths
from mastereq.io.readers.options import ReadOptions
from mastereq.io.readers.tracks import read_tracks

ONE = {"unit": "um", "time": 30}
SAMPLE = np.random.default_rng(0).gamma(2, 2, 30).round(3)


@pytest.fixture
def file(tmp_path):
    def write(text, name="data.txt"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return write


def lines(*columns):
    return "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def durations(source, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        found = read_durations(source, ReadOptions(**options))
    return found.times.tolist(), found.censored.tolist()


SECOND_REPORT = CYTOSIM.partition("\n\n")[0].replace("% frame   1\n", "").replace("r {", "r:end {")
FORMS = {
    "row per time": ("time (s),MT 1,MT 2,MT 3\n30,1.25,0.5,2.125\n120,3.5,,0.75\n", {"unit": "um"}),
    "merged header": ("time (s),length (um),,\n30,1.25,0.5,2.125\n120,3.5,0.75,\n", {}),
    "row per time, with a mean": (
        "t (s),a1,a2,a3,Mean\n30,1.25,0.5,2.125,1.29\n120,3.5,0.75,,2.125\n",
        {"unit": "um", "column": "a*"},
    ),
    "time once": ("time (s),length (um)\n30,1.25\n,0.5\n,2.125\n120,3.5\n,0.75\n", {}),
    "R's names": (
        '"","X30.s","X2.min"\n"1",1.25,3.5\n"2",0.5,0.75\n"3",2.125,NA\n',
        {"unit": "um"},
    ),
    "mm:ss": (LONG.replace("(s)", "(mm:ss)").replace("30,", "0:30,").replace("120,", "2:00,"), {}),
    "mm:ss by option": (
        LONG.replace(" (s)", "").replace("30,", "0:30,").replace("120,", "2:00,"),
        {"time_unit": "mm:ss"},
    ),
    "h:mm:ss": (LONG.replace("30,", "0:00:30,").replace("120,", "00:02:00.0,"), {}),
    "gzip": (gzip.compress(LONG.encode()), {}),
    "xz": (lzma.compress(LONG.encode()), {}),
    "bzip2": (bz2.compress(LONG.encode(), 3), {}),
    "excluded value": (LONG + "120,9.5*\n", {}),
    "pixels": (LONG.replace("um", "px"), {"unit": "1 um/px"}),
    "where": (
        "kind," + LONG.replace("\n", "\nwt,") + "30,-1\nko,30,7\n",
        {"where": ["Kind=WT", "length>=0"]},
    ),
    "where, of times": (LONG + "60,1.5\n", {"where": {"time": [30, 120]}}),
    "Cytosim, two reports": (CYTOSIM.replace("\n\n", f"\n{SECOND_REPORT}\n\n"), {}),
    "Cytosim, another report": (
        CYTOSIM + "% report single\n% class identity x\n 1 1 0.5\n% end\n",
        {},
    ),
    "Cytosim, a class's name": (
        CYTOSIM.replace("% frame   1\n", "").replace("% frame   4\n", "").replace("fiber", "mt"),
        {},
    ),
    "Cytosim of 2017": (
        CYTOSIM.replace("time", "start").replace("class  identity", "class_id fiber_id"),
        {},
    ),
}


@pytest.mark.parametrize(("text", "options"), FORMS.values(), ids=FORMS)
def test_a_form_gives_the_clean_result(file, text, options):
    assert read(file(text), **options) == EXPECTED


def test_matlab_files_and_clock_cells(tmp_path):
    matrix = np.array([[1.25, 0.5, 2.125], [3.5, 0.75, np.nan]])
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"t": [30, 120], "L": matrix}, "note": "x"})
    assert read(tmp_path / "a.mat", unit="um") == EXPECTED
    book = openpyxl.Workbook()
    book.active.append(["time", "length (um)"])
    for time, cell in ((30, datetime.time(0, 0, 30)), (120, datetime.timedelta(minutes=2))):
        for length in EXPECTED[time]:
            book.active.append([cell, length])
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx") == EXPECTED


def test_several_files_a_folder_and_standard_input(file, tmp_path, monkeypatch):
    early, late = (
        file("length (um)\n1.25\n0.5\n2.125\n", "a.csv"),
        file("L_nm\n3500\n750\n", "b.csv"),
    )
    assert read([early, late], time=[30, 120]) == EXPECTED
    file("no data", "README.md")
    with pytest.warns(DataWarning, match="and not README.md"):
        pooled = read_lengths(tmp_path, ReadOptions(time=30))
    assert pooled.frames[0].lengths.tolist() == [*EXPECTED[30], *EXPECTED[120]]
    with pytest.raises(InputError, match="given twice"):
        read([early, early], time=30)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(LONG.encode()))))
    assert read("-") == EXPECTED


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("length,Zahl\n1,2\n2,9\n3,7\n4,3\n5,1\n", ONE, "'Zahl' holds counts.*--count-column"),
        ("length,n\n1,0.25\n2,0.75\n", ONE | {"count_column": "n"}, "line 2.*whole number"),
        ("width (nm),size\n310,4.1\n280,2.5\n", ONE, r"'width \(nm\)', 'size' could be meant"),
        ("length (um),x (um)\nshort,1.5\nlong,2.5\n", ONE, "'short' is not a number"),
        (LONG.replace("um", "px"), {"unit": "px"}, "pixel's size"),
        (LONG.replace("um", "pixels"), {}, "pixel's size"),
        (LONG.replace(" (s)", "").replace("30,", "0:30,"), {}, "--time-unit mm:ss"),
        (LONG, {"where": "time=31"}, "no row has time=31.*holds 30, 120"),
        ("t (s),a1,a2,a3\n5,1.5,2.5,3.5\n9,1.5,2.5,oops\n", {"unit": "um"}, "'oops' is not a"),
        (LONG, {"where": "time"}, "a column and a value"),
        (b"PAR1\0\0", {}, "Parquet"),
        (b"MATLAB 7.3 MAT-file\0", {}, "-v7"),
        ('{"length": [1, 2]}', {}, "JSON"),
    ],
)
def test_what_cannot_be_settled_is_asked(file, text, options, message):
    with pytest.raises(InputError, match=message):
        read(file(text), **options)


def test_formulas_without_values_are_not_passed_over(tmp_path):
    book = openpyxl.Workbook()
    for row in (["tip (um)", "length (um)"], [3.5, "=A2-2"], [4.5, "=A3-2"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"'length \(um\)': holds formulas with no saved values"):
        read(tmp_path / "a.xlsx", time=30)


def test_counts_repeat_their_rows_and_bins_set_the_rounding(file):
    path = file("length (um),n\n0.25,2\n0.75,0\n1.25,3\n1.75,1\n2.25,1\n")
    samples = read_lengths(path, ReadOptions(time=30, count_column="n"))
    assert samples.frames[0].lengths.tolist() == [0.25, 0.25, 1.25, 1.25, 1.25, 1.75, 2.25]
    assert samples.rounding.at(np.ones(1)) == 0.5


@pytest.mark.parametrize(
    ("other", "advice"),
    [
        (["wt", "ko", "kd"] * 10, r'\(wt, ko, kd\); --where "Q=wt"'),
        (["", "", "x"] * 10, r"\(x, nothing\)"),
        (np.arange(30) * 7 % 23, "--count-column"),
        (SAMPLE[::-1], "more samples"),
    ],
)
def test_an_unused_column_that_could_matter_is_named_whatever_its_name(file, other, advice):
    path = file("length,Q\n" + lines(SAMPLE, other))
    with pytest.warns(DataWarning, match=f"column 'Q'.*{advice}"):
        read_lengths(path, ReadOptions(**ONE))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read_lengths(path, ReadOptions(ignore_column="Q", **ONE))


def test_columns_that_cannot_matter_are_only_listed(file):
    text = "no,length,day,force (pN)\n" + lines(range(30), SAMPLE, ["Mon"] * 30, SAMPLE[::-1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        said = read_lengths(file(text), ReadOptions(**ONE)).read
    assert said.startswith("30 lengths at 30 s from ")
    assert said.endswith("column 'length' in um, time as given; not used: 'day', 'force (pN)'")


@pytest.mark.parametrize(
    "tail",
    [
        [SAMPLE.mean()],
        [SAMPLE.mean().round(2), SAMPLE.std(ddof=1).round(2)],
        [SAMPLE.std()],
        [30, SAMPLE.mean(), SAMPLE.std(ddof=1) / 30**0.5, SAMPLE.min(), SAMPLE.max()],
    ],
)
def test_last_rows_that_sum_up_the_others_are_no_data(file, tail):
    path = file("value\n" + lines([*SAMPLE, *tail]))
    with pytest.warns(DataWarning, match=rf"skipped {len(tail)} value\(s\) as a summary.*line 32"):
        assert len(read_lengths(path, ReadOptions(**ONE)).frames[0].lengths) == 30
    assert durations(path)[0] == SAMPLE.tolist()


def test_a_mean_under_each_time_is_no_data_either(file):
    blocks = [lines([t] * 16, [*x, x.mean()]) for t, x in ((30, SAMPLE[:15]), (60, SAMPLE[15:]))]
    found = read(file("time (s),length (um)\n" + "".join(blocks)))
    assert found == {30: SAMPLE[:15].tolist(), 60: SAMPLE[15:].tolist()}


def test_a_last_value_that_may_well_be_the_mean_by_chance_stays(file):
    with pytest.warns(DataWarning, match="kept line 6"):
        samples = read_lengths(file("length\n1\n5\n2\n4\n3\n"), ReadOptions(**ONE))
    assert len(samples.frames[0].lengths) == 5


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t (s),Q\n60,catastrophe\n90,out of view\n30,catastrophe\n90,out of view\n", {}),
        ("t (s),Q\n60,Catastrophe.\n90,lost\n30,catastrophe\n90,movie ends\n", {}),
        ("Q,t (s)\nwt,NaN\nwt,60\nWT,>90\nwt,30\nko,5\nwt,>90\n", {"where": "Q=wt"}),
        ("t (s),Q\n60,1\n90,0\n30,1\n90,0\n", {}),
        ("t (s),Q\n60,cat\n90,lost\n30,cat\n90,end\n", {"observed_column": "Q=cat"}),
        ("from (min),to (s)\n1,120\n2,210\n0,30\n1,150\n", {"start_column": 1, "movie_length": 90}),
        ("Q,t (s)\ngrowing,60\nShrink,7\ngrowing,>90\ngrowing,30\nShrink,4\ngrowing,>90\n", {}),
        ("T,KEY\nA,Long name\nB,Time\n,(min)\na,1\nb,1.5+\nc,.5\nd,1.5+\n", {"column": "KEY"}),
        (
            "7,12\n1.0,2.5\n1.5,3.5\n0.5,4.5\n1.5,\n",
            {"column": 7, "unit": "min", "movie_length": 90},
        ),
    ],
)
def test_times_to_catastrophe(file, text, options):
    assert durations(file(text), **options) == ([60, 90, 30, 90], [False, True, False, True])


def test_a_round_first_row_is_a_header_unless_one_says_otherwise(file):
    path = file("10,15\n" + lines(SAMPLE[:15], SAMPLE[15:]))
    assert durations(path, column=1)[0] == SAMPLE[:15].tolist()
    assert durations(path, column=1, header=False)[0] == [10, *SAMPLE[:15]]


def test_times_that_may_be_ends_are_asked_about(file):
    with pytest.raises(InputError, match=r"--start-column 'onset \(s\)'"):
        durations(file("onset (s),catastrophe time (s)\n0,70\n10,30\n20,170\n"))


@pytest.mark.parametrize(
    "spans",
    [
        np.array([1, 2], "m8[m]"),
        pd.Series(np.array([60_000, 120_000], "m8[ms]")),
        [datetime.timedelta(minutes=1), datetime.timedelta(minutes=2)],
        pd.to_timedelta([1, 2], "min"),
        pd.Series([1, 2], name="lifetime (min)"),
    ],
)
def test_times_from_python_keep_their_unit(spans):
    assert durations(spans)[0] == [60, 120]


def test_time_spans_are_times_and_no_lengths():
    assert read({np.timedelta64(2, "m"): [1.5]}) == {120: [1.5]}
    with pytest.raises(InputError, match="not a length"):
        read({30: np.array([1, 2], "m8[m]")})


def test_compare_says_what_it_read(run, file):
    tube = mastereq.Microtubule(growth_speed=0.1, catastrophe=0.03, rescue_rate=0.03)
    scenario = file(mastereq.dumps(mastereq.Scenario(tube)), "s.toml")
    first, second = file(LONG, "a.csv"), file("time (s),length (um)\n" + ROWS, "b.csv")
    said = "10 lengths at 30 s (6), 120 s (4) from 2 files: column 'length (um)' in um"
    assert run("compare", scenario, first, second).out.startswith(f"read {said}")
    assert json.loads(run("compare", scenario, first, second, "--json").out)["read"].startswith(
        said
    )


def test_bins_that_may_be_named_by_their_starts_get_a_warning(file):
    path = file("length (um),n\n0,2\n2,5\n4,3\n6,1\n8,1\n")
    with pytest.warns(DataWarning, match="bins' starts, add 1 to each"):
        read_lengths(path, ReadOptions(time=30, count_column="n"))
    with pytest.raises(InputError, match=r"line 2.*is a range"):
        read_lengths(file("length (um),n\n0-2,2\n2-4,5\n"), ReadOptions(time=30, count_column="n"))


def test_corners_in_one_frame_leave_a_trace_its_name(file):
    times = [0, 50, 50, 50, 90, 120, 130, 170, 170, 200]
    path = file("id,time (s),length (um)\n" + lines([7] * 6 + [9] * 4, times, SAMPLE[:10]))
    tracks = read_tracks(path, ReadOptions(), vertices=True).tracks
    assert [(one.name, len(one.times)) for one in tracks] == [("7", 6), ("9", 4)]


def test_a_clock_that_passes_midnight_gets_a_warning(file):
    clock = ["23:59:50", "23:59:55", "0:00:00", "0:00:05", "0:00:10"]
    path = file("id,time,length (um)\n" + lines([1] * 5, clock, SAMPLE[:5]))
    with pytest.warns(DataWarning, match="midnight"):
        read_tracks(path, ReadOptions())
