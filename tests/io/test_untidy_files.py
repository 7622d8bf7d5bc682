"""Files that are easily misread give the right values, a warning, or a message."""

import gzip
import warnings

import cases
import numpy as np
import openpyxl
import pandas as pd
import pytest
from test_readers import CYTOSIM, EXPECTED, LONG, ROWS, read

import mastereq
from mastereq import DataWarning, InputError
from mastereq.io.readers.durations import read_durations
from mastereq.io.readers.lengths import read_lengths
from mastereq.io.readers.options import ReadOptions

SPACED = ROWS.replace(",", " ")
NUMBERED = "id,time (s),length (um)\n" + "".join(f"{i},{r}\n" for i, r in enumerate(ROWS.split()))
NANOMETRES = "time (s);length (nm)\n30;1,250\n30;500\n30;2,125\n120;3,500\n120;750\n"
ONE = {"unit": "um", "time": 30}


@pytest.fixture
def file(tmp_path):
    def write(text):
        path = tmp_path / "data.txt"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


FORMS = {
    **{
        f"micron as {unit}": (LONG.replace("um", unit), {})
        for unit in ("Âµm", "?m", "\ufffdm", r"$\mu$m", "μ m", "mum")
    },
    "stray byte": (b"# \xff\n" + LONG.replace("um", "µm").encode(), {}),
    "comment in another code page": (("# 長さ、\n" + LONG).encode("shift_jis"), {}),
    "units as names": ("seconds,microns\n" + ROWS, {}),
    "camel case": ("TimeSec,LengthUm\n" + ROWS, {}),
    "time after": ("time after dilution (s),length (um)\n" + ROWS, {}),
    "line break in a header": ('time (s),"length\n(um)"\n' + ROWS, {}),
    "all quoted": ('"' + LONG.strip().replace(",", '","').replace("\n", '"\n"') + '"', {}),
    "other units in the row": ("time,length,force\ns,um,pN\n" + ROWS.replace("\n", ",7\n"), {}),
    "commented units": ("# time length\n# s um\n# -----\n" + SPACED, {}),
    "columns:": ("# columns: time_s length_um\n" + SPACED, {}),
    "rule": ("time_s length_um\n------ ------\n" + SPACED, {}),
    "fenced": (f"```csv\n{LONG}```\n", {}),
    "column of units": ("time (s),length,unit\n" + ROWS.replace("\n", ",um\n"), {}),
    "settings above": ("dt,N\n0.1,4\n\n" + LONG, {}),
    "semicolon in the title": ("Run 7; seed 3\n" + LONG, {}),
    "footer": (LONG + "\nExported on 2024-03-01\n", {}),
    "summaries": (NUMBERED + "\nMean length,,1.6\nStd. Dev.,,1.2\nSEM,,0.5\nn,,5\n", {}),
    "summary between": (NUMBERED.replace("3,120", "Mean,30,1.3\n3,120") + "5,30,NA\n" * 9, {}),
    "hash in a cell": (NUMBERED.replace("\n1,", "\nMT # 1,"), {}),
    "NA spellings": (LONG + "30,<NA>\n30,None\n30,-nan\n30,.\n30,#NV\n30,Missing\n", {}),
    "Fortran": ("time_s length_um\n" + SPACED.replace("\n", "D+00\n"), {}),
    "thousands by comma": (NANOMETRES.replace(";", "\t"), {"decimal": "."}),
    "thousands by point": (NANOMETRES.replace(",", "."), {"decimal": ","}),
    "pixels": ("t (s),L (px)\n30,2.5\n30,1\n30,4.25\n120,7\n120,1.5\n", {"unit": "500 nm"}),
    "frames": (LONG.replace("(s)", "(frames)").replace("0,", ","), {"frame_interval": 10}),
    "blocks": ("# t = 30 s\n1.25\n0.5\n2.125\n\n# t = 2 min\n3.5\n0.75\n", {"unit": "um"}),
    "bare times": ("0.5,2\n1.25,3.5\n0.5,0.75\n2.125,\n", {"unit": "um", "time_unit": "min"}),
    "bare times again": ("id,30,120\na,1.25,3.5\nid,30,120\nb,.5,.75\nc,2.125,\n", {"unit": "um"}),
    "wide with forces": ("30 s (um),30 s (pN),2 min (um)\n1.25,7,3.5\n0.5,7,0.75\n2.125,7,\n", {}),
    "wide between spaces": ("30s   120s\n1.25  3.5\n0.5   0.75\n2.125\n", {"unit": "um"}),
    "Cytosim with a remark": (CYTOSIM.replace("posX\n", "posX\n% fiber length is in um\n"), {}),
    "Cytosim's time beside the frame": (CYTOSIM.replace("\n% time", ", time"), {}),
}


@pytest.mark.parametrize(("text", "options"), FORMS.values(), ids=FORMS)
def test_a_form_gives_the_clean_result(file, text, options):
    assert read(file(text), **options) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "length\nNA\nNaN\n1.25\n0.5\n2.125\n",
        "1.25,0.5,2.125\n",
        ",0\n0,1.25\n1,0.5\n2,2.125\n",
        "Unnamed: 0,value\n0,1.25\n1,0.5\n2,2.125\n",
        "length,kind\n1.25,min\n0.5,max\n2.125,max\n",
        "length\n１．２５\n0.5\n2.125\n",
    ],
)
def test_one_time(file, text):
    assert read(file(text), **ONE) == {30: EXPECTED[30]}


def test_the_first_fraction_may_come_late(file):
    text = "time (s);length (um)\n" + "0;0\n" * 400 + "30;1,5\n"
    assert read(file(text))[30] == [1.5]


def test_steady_growth_is_no_histogram(file):
    text = "number of rescues,time (s),length (um)\n" + "".join(
        f"{n},{t},{t / 2}\n" for n in (7, 8) for t in (1, 2, 3, 4)
    )
    assert read(file(text))[3] == [1.5, 1.5]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG.replace("um", "10^-6 m"), {}, "pass --unit"),
        (LONG.replace("(s)", "(a.u.)"), {}, "no known unit of time; pass --time-unit"),
        (LONG.replace("(s)", "(frames)"), {}, "pass --frame-interval"),
        (NANOMETRES.replace(";", "\t"), {}, "'1,250' may mark decimals or thousands.*--decimal"),
        (NANOMETRES.replace(",", "."), {}, "'1.250' may mark decimals or thousands"),
        ("length (nm)\n1,250\n500\n", ONE, "'1,250' may mark"),
        ("length,unit\n1.5,um\n2500,nm\n", ONE, "several units"),
        (LONG + "time (s),length (nm)\n60,1000\n", {}, "line 7: this header differs"),
        ("id time_s length_um F\n1 30 1.5 7\n2 30 8\n3 30 2.5 9\n", {}, "line 3: a cell is miss"),
        ("30s  60s  90s\n1.5  2.5  3.5\n1.6       3.6\n", ONE, "line 3: a cell is missing"),
        ('length,note\n1,"a\n2,b\n3,"c\n4,d\n', ONE, "line 2: a quote is not closed"),
        ('length,note\n1,"a\nb"\n2,b\nx,c\n4,d\n', ONE, "line 5.*'x' is not a number"),
        ("1.x5\n1.5\n2.5\n3.5\n", ONE, "line 1.*not a number"),
        ("length,number of MTs\n3,5\n2,7\n1,9\n", ONE, "holds counts"),
        (ROWS, {}, "no header; pass --column"),
        (CYTOSIM.replace("         1         ", "mt a 1 "), {}, "line 5: the rows do not match"),
        (gzip.compress(LONG.encode(), mtime=0)[:-9], {}, "compressed file is damaged"),
    ],
)
def test_what_would_be_a_guess_gets_a_message(file, text, options, message):
    with pytest.raises(InputError, match=message):
        read(file(text), **options)


@pytest.mark.parametrize(
    ("text", "options", "note"),
    [
        (*FORMS["footer"], "line 8 on for a footer"),
        (*FORMS["summaries"], "4 row.*summary: line 8, 9, 10, 11"),
        (NUMBERED.replace("\n0,", "\n#0,").replace("\n3,", "\n#3,"), {}, "comment: line 2, 5"),
        (LONG * 3, {}, "2 row.*header: line 7, 13"),
        (LONG + LONG.replace(",l", ", l"), {}, "1 row.*header: line 7"),
        ("nan\n1.5\n2.5\n", ONE, "no value.*line 1"),
        ("0\n1.5\n2.5\n3.5\n", ONE, "took the first row for data"),
        ("500 s;1,000 s\n1.5;2.5\n", {"unit": "um"}, "ignored column '1,000 s'"),
        ("movie time (s),length\n" + ROWS, ONE, "took all rows for one time"),
        (LONG, {"time_unit": "min"}, "overrides"),
    ],
)
def test_what_is_skipped_or_assumed_is_said(file, text, options, note):
    with pytest.warns(DataWarning, match=note):
        read_lengths(file(text), ReadOptions(**options))


def test_a_workbook_with_sums_beside_it_and_a_number_as_text(tmp_path):
    book = openpyxl.Workbook()
    for row in (["length"], [1.25, None, "mean", 1.3], ["0,5", None, "sd", 0.8], [2.125]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx", decimal=",", **ONE) == {30: EXPECTED[30]}


def test_arrays_and_pandas(tmp_path):
    times, lengths = np.array([30, 30, 30, 120, 120]), [*EXPECTED[30], *EXPECTED[120]]
    path, spans = tmp_path / "a.npz", (1000 * times).astype("m8[ms]")
    np.savez(path, time=spans, length=lengths, unit="um", positions=np.ones((5, 3)))
    assert read(path) == EXPECTED
    assert read(pd.DataFrame({"time": spans, "length_um": lengths}).set_index("time")) == EXPECTED
    assert read(pd.Series([1250.0], name="length_nm"), time=30) == {30: [1.25]}
    np.savez(path, time=times, length_um=lengths[:3])
    with pytest.raises(InputError, match="one time per length"):
        read(path)


def test_a_computed_distribution_is_no_sample(tmp_path):
    mastereq.save(mastereq.solve(cases.scenario("pausing"), times=[1]), tmp_path / "a.csv")
    with pytest.raises(InputError, match="computed distribution"):
        read_durations(tmp_path / "a.csv", ReadOptions())


@pytest.mark.parametrize(
    "text",
    [
        "time (s)\n≥600\n60\n120\n",
        "time (s),not censored\n600,0\n60,1\n120,1\n",
        "time (s),uncensored\n600,no\n60,yes\n120,yes\n",
        "time (s),status\n600,censored\n60,catastrophe\n120,catastrophe\n",
        "time (s),censored\n600,censored\n60,no\n120,no\n",
        "start time (s),duration (s),length (um)\n5,>600,1\n7,60,2\n9,120,3\n",
    ],
)
def test_censoring(file, text):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        durations = read_durations(file(text), ReadOptions())
    assert durations.times.tolist() == [600, 60, 120]
    assert durations.censored.tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lifetime (frames)\n3\n4\n", "no known unit of time; pass --unit"),
        ("lifetime (s)\nabout 3\n4\n5\n", "line 2.*not a number"),
        ("lifetime (s)\n<3\n4\n5\n", "line 2.*not a number"),
        ("length (um)\n1.5\n2.5\n", "found no times"),
        ("start time (s),end time (s)\n1,5\n2,9\n", "add a column of durations"),
    ],
)
def test_what_is_no_time_to_catastrophe(file, text, message):
    with pytest.raises(InputError, match=message):
        read_durations(file(text), ReadOptions())


def test_a_scenario_pasted_with_no_break_spaces(file):
    text = '[microtubule]\non_rate =\xa0"75\xa0/s"\nrescue_rate = "3 /min"\n'
    assert mastereq.load(file(text)).microtubule.on_rate == 75
