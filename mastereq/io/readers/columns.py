"""Which columns of a table hold the lengths."""

import numpy as np
import pandas as pd

from mastereq import units
from mastereq.errors import InputError
from mastereq.io.readers.headers import Header
from mastereq.io.readers.options import ReadOptions
from mastereq.io.readers.table import Table


def supply_headers(table: Table, options: ReadOptions) -> None:
    """A table of numbers alone may be one row of lengths, or have the times in its first row."""
    numeric = table.with_numbers()
    if len(numeric) > 1 and not options.column and not options.time_column:
        if len(table.cells) == 1 and not options.time_unit:
            row = [table.numbers(column, units.LENGTH)[0][0] for column in table.cells]
            table.headers, table.doubts = [Header("")], {}
            table.cells = pd.DataFrame({0: row}, index=table.cells.index.repeat(len(row)))
        elif options.time_unit:
            times = {i: table.numbers(i, units.TIME)[0][0] for i in numeric}
            if not (np.diff(list(times.values())) > 0).all():
                raise InputError("the first row holds no rising times; pass --time-column")
            table.headers = [Header(f"t={times[i]}" if i in times else "") for i in table.cells]
            table.cells = table.cells.iloc[1:]
            table.notes.append("took the first row for the times")
        else:
            raise InputError(
                f"columns {table.names(numeric)} have no header; pass --column, with --time-column "
                "if one holds the times, or only --time-unit if the first row holds them"
            )
    elif numeric and len(table.cells) > 3:
        head = table.cells[numeric].iloc[:50].apply(pd.to_numeric, errors="coerce") % 1
        if (head.iloc[0] == 0).all() and (head.iloc[1:] > 0).all(axis=None):
            table.notes.append("took the first row for data, though it alone has whole numbers")


def wide_columns(table: Table, others: list[int], options: ReadOptions) -> list[int]:
    """The columns of lengths at the time in their header, without forces and the like."""
    headers = table.headers
    wide = [i for i in others if headers[i].time is not None]
    if [headers[i].text for i in wide] == ["0"] and options.time:
        return []  # pandas' name for a column that has none
    if options.column:
        return wide
    named = [i for i in wide if headers[i].is_length]
    foreign = [i for i in wide if headers[i].brackets and not headers[i].unit(units.LENGTH)]
    return named or [i for i in wide if i not in foreign] or wide


def length_column(table: Table, others: list[int]) -> int:
    headers = table.headers
    for candidates in (
        [i for i in others if headers[i].is_just_length],
        [i for i in others if headers[i].is_length],
        [i for i in others if headers[i].unit(units.LENGTH)],
        [i for i in others if not headers[i].unit(units.TIME) and not headers[i].is_duration],
    ):
        if (column := table.only(None, "--column", candidates)) is not None:
            return column
    raise InputError(f"found no lengths in columns {table.names()}; pass --column")
