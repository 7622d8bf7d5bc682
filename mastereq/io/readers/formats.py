"""From a file of any known format to a table. The content decides the format, not the name."""

import os
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mastereq.errors import InputError, suggestion
from mastereq.io.files import open_result
from mastereq.io.readers.cytosim import is_cytosim, read_cytosim
from mastereq.io.readers.delimited import read_delimited
from mastereq.io.readers.headers import Header, plain
from mastereq.io.readers.options import MAX_BYTES, MAX_VALUES, ReadOptions
from mastereq.io.readers.table import Table
from mastereq.text import FilePath, read_text

MAX_WORKBOOK_BYTES = 300_000_000  # unpacked; a sheet has at most a million rows


def read_table(path: FilePath, options: ReadOptions) -> Table | xr.Dataset:
    """The file's table, or its dataset if it is one of our netCDF results."""
    magic = b""
    try:
        if Path(path).is_file():
            _check_size(os.path.getsize(path), MAX_BYTES)
            with open(path, "rb") as file:
                magic = file.read(8)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if magic.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return open_result(path)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file; save it as .xlsx or .csv")
    if magic.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        try:
            table = _packed(path, options) if magic.startswith(b"PK") else _array(path, options)
        except InputError:
            raise
        # These libraries have no one error class for a damaged file.
        except Exception as error:
            raise InputError(f"cannot read the file: {error}") from None
    else:
        text = read_text(path, MAX_BYTES)
        if text.count("\n") > MAX_VALUES:
            raise InputError(f"the file is past the limit of {MAX_VALUES} rows")
        table = read_cytosim(text) if is_cytosim(text) else read_delimited(text, options.decimal)
    if {"cdf", "error_estimate"} <= {header.text for header in table.headers}:
        raise InputError("this is a computed distribution, with no single microtubules in it")
    return table


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"the data are larger than the limit of {limit / 1e6:g} MB")


def _packed(path: FilePath, options: ReadOptions) -> Table:
    with zipfile.ZipFile(path) as archive:
        size, names = sum(entry.file_size for entry in archive.infolist()), archive.namelist()
    if "xl/workbook.xml" in names:
        _check_size(size, MAX_WORKBOOK_BYTES)
        return _workbook(path, options)
    if not all(name.endswith(".npy") for name in names):
        raise InputError("this archive is neither an .xlsx workbook nor an .npz file")
    _check_size(size, MAX_BYTES)
    with np.load(path, allow_pickle=False) as arrays:
        return _named_arrays(dict(arrays), options)


def _workbook(path: FilePath, options: ReadOptions) -> Table:
    import openpyxl

    with open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            if options.sheet is None or plain(sheet.title) == plain(options.sheet):
                sheet.reset_dimensions()  # some writers state them wrongly
                sheets[sheet.title] = list(sheet.iter_rows(values_only=True))
    if not sheets:
        raise InputError(f"--sheet: {suggestion(options.sheet or '', book.sheetnames)}")
    numeric = [
        name
        for name, rows in sheets.items()
        if any(type(c) in (int, float) for row in rows for c in row)
    ]
    if len(numeric) > 1:
        raise InputError(f"several sheets hold numbers; pass --sheet with one of {numeric}")
    rows = sheets[(numeric or list(sheets))[0]]
    lines = ("\t".join(_cell_text(cell, options.decimal) for cell in row) for row in rows)
    return read_delimited("\n".join(lines), options.decimal, "\t")


def _cell_text(cell: object, decimal: str | None) -> str:
    if isinstance(cell, float):
        # A fourth decimal keeps 1.125 from looking like thousands.
        text = repr(cell)
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", decimal or ".")
    return "" if cell is None else " ".join(str(cell).replace('"', "").split())


def _array(path: FilePath, options: ReadOptions) -> Table:
    array = np.load(path, allow_pickle=False, mmap_mode="r")
    names = array.dtype.names
    return _named_arrays({name: array[name] for name in names} if names else {"": array}, options)


def _named_arrays(arrays: dict[str, np.ndarray], options: ReadOptions) -> Table:
    """Vectors are columns. A matrix beside a vector of times has a row or a column per time."""
    if sum(array.size for array in arrays.values()) > 4 * MAX_VALUES:
        raise InputError(f"the file is past the limit of {MAX_VALUES} values")
    arrays = {name: np.squeeze(array) for name, array in arrays.items()}
    for name in [name for name, array in arrays.items() if array.dtype.kind == "m"]:
        arrays[f"{name} (s)"] = arrays.pop(name) / np.timedelta64(1, "s")
    for name, array in arrays.items():
        if array.ndim > 2 or array.dtype.kind == "c":
            raise InputError(f"array {name!r}: expected real numbers in one or two dimensions")
    time = next(
        (name for name in arrays if name == options.time_column or Header(name).is_time), None
    )
    matrices = [name for name, array in arrays.items() if array.ndim == 2]
    named = [name for name in arrays if name == options.column]
    named = named or [name for name in arrays if Header(name).is_length]
    chosen = [name for name in matrices if name in named or not named]
    if len(chosen) > 1:
        raise InputError(f"several arrays could be the lengths; pass --column with one of {chosen}")
    columns: list[tuple[str, np.ndarray]] = [(n, a) for n, a in arrays.items() if a.ndim < 2]
    if time and chosen and arrays[time].shape == arrays[chosen[0]].shape:
        columns = [(name, arrays[name].ravel()) for name in (time, chosen[0])]
    elif time and not chosen and len(named) == 1:
        times, lengths = arrays[time], arrays[named[0]]
        if times.ndim and times.shape != lengths.shape:
            raise InputError(
                f"{time!r} has {times.size} values and {named[0]!r} has {lengths.size}; "
                "store one time per length, or the lengths as a matrix"
            )
    elif chosen:
        name, matrix = chosen[0], arrays[chosen[0]]
        count = arrays[time].size if time else len(options.time)
        if not time and (count not in matrix.shape or options.time_column or options.column):
            columns = [
                ("", column) for column in (matrix.T if len(matrix) > matrix.shape[1] else matrix)
            ]
        elif count not in matrix.shape or matrix.shape[0] == matrix.shape[1]:
            raise InputError(
                f"cannot tell which axis of the shape {matrix.shape} has the {count} times; "
                "store the times in the same shape as the lengths"
            )
        else:
            matrix = matrix if len(matrix) == count else matrix.T
            frames = arrays[time] if time else np.arange(count)
            columns = [
                (time or "frame", np.repeat(frames, matrix.shape[1])),
                (name or "length", matrix.ravel()),
                ("sample", np.tile(np.arange(matrix.shape[1]), count)),
            ]
    size = max(array.size for _, array in columns)
    series = [
        pd.Series(np.full(size, a) if a.ndim == 0 else np.array(a, a.dtype.newbyteorder("=")))
        for _, a in columns
    ]
    cells = pd.DataFrame(dict(enumerate(series)))
    return Table([Header(name) for name, _ in columns], cells, row_word="index")
