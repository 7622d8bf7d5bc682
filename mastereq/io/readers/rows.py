"""Rows that are not one microtubule each: headers, summaries, bins, and those not asked for."""

import math
import operator
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mastereq import units
from mastereq.arrays import Flags, Floats, Integers
from mastereq.errors import InputError
from mastereq.io.readers.cells import as_label, bare_label, is_text
from mastereq.io.readers.headers import Header
from mastereq.io.readers.options import MAX_VALUES, ReadOptions
from mastereq.io.readers.table import Table

_SUMMARY = re.compile(
    r"(?:mean|average|avg|median|s\.?d|s\.?e\.?m|st(?:d|andard)?\.? ?(?:dev|err)\w*|std|variance"
    r"|total|sum|mittelwert|moyenne)\.?(?: length| time| value)? ?(?:[:=(].*)?"
)
_FURTHER_SUMMARY = re.compile(r"(?:min|max|minimum|maximum|n|count|se|var|cv) ?(?:[:=].*)?")
_MANY_LABELS = 100_000  # in a column with more, only the last are looked at
_MOST_SUMMARIES = 8  # rows under a table: mean, median, two spreads, sum, count, least and most
_LEAST_SUMMED = 3  # values; the mean of fewer is too easily met by chance
_COINCIDENCE = 0.05  # a match that is likelier than this by chance is mentioned, not acted on
_COARSEST_SUMMARY = 0.02  # relative; 2 is not the mean 2.4, rounded
_HEAD = 50  # rows that show how a column is written
_CLAUSE = re.compile(r"(.+?)\s*(==?|!=|<=|>=|<|>)\s*(.*)", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def drop_labelled_rows(table: Table) -> None:
    """Leave out, with a note, headers that come again and rows labelled as summaries."""
    again = summaries = table.cells.index[:0]
    for column, header in enumerate(table.headers):
        cells = table.cells[column]
        if cells.dtype.kind in "iufb":
            continue
        texts = cells[is_text(cells)] if cells.dtype == object else cells
        labels = [str(label) for label in texts.unique()]
        if header.text and header.text in labels:
            again = again.union(_headers_among(table, texts.index[texts == header.text]))
        # Labels to the right of the table belong to sums that were worked out beside it.
        if header.text or not any(h.text for h in table.headers[:column]):
            found = summary_labels(labels[-_MANY_LABELS:])
            if found and (rows := texts.isin(found)).sum() < len(cells):
                summaries = summaries.union(texts.index[rows])
    for lines, what in ((again, "a header"), (summaries.difference(again), "a summary")):
        if len(lines):
            table.note_skipped(lines.to_numpy(), f"that hold {what}")
    if len(lines := again.union(summaries)):
        table.keep(~table.cells.index.isin(lines))


def summary_labels(labels: list[str]) -> list[str]:
    """The labels of summaries. "Min" and "N" are such only beside a "Mean" or the like."""
    found = [label for label in labels if _SUMMARY.fullmatch(label.strip().lower())]
    return found and found + [s for s in labels if _FURTHER_SUMMARY.fullmatch(s.strip().lower())]


def _headers_among(table: Table, lines: pd.Index) -> pd.Index:
    rows = table.cells.loc[lines]
    same, numeric = np.ones(len(rows), bool), np.zeros(len(rows), bool)
    for i, header in enumerate(table.headers):
        numbers = pd.to_numeric(rows[i], errors="coerce")
        texts = rows[i].astype("string").fillna("").astype(str).str.strip()
        own = pd.to_numeric(header.text, errors="coerce")
        same &= ((texts == header.text) | (numbers == own)).to_numpy()
        numeric |= numbers.notna().to_numpy()
    if (other := ~same & ~numeric).any():
        raise InputError(
            f"{table.row_word} {rows.index[other][0]}: this header differs from the first; "
            "put each table in a file of its own"
        )
    return rows.index[same]


def unlabelled_summaries(table: Table, values: Floats, samples: Sequence[Integers]) -> Integers:
    """The places in `values` that sum up the values before them in their sample, with a note.

    Each sample is a list of places. `values` holds one or more whole columns, end to end.
    """
    tails = [_summary_tail(values[places]) for places in samples]
    found = [places[-n:] for places, (n, _) in zip(samples, tails, strict=True) if n]
    if not found or 2 * len(found) < len(samples):
        return np.zeros(0, int)
    # A row is a summary in all its columns, also in one whose data have changed since.
    rows = np.concatenate(found) % len(table.cells)
    ends = np.concatenate([places[-_MOST_SUMMARIES:] for places in samples])
    shared = np.isin(ends % len(table.cells), rows) & (rows.max() == len(table.cells) - 1)
    aligned = len(np.unique(rows)) == max(n for n, _ in tails)
    places = np.union1d(np.concatenate(found), ends[shared & aligned])
    lines = np.unique(table.cells.index[places % len(table.cells)])
    listed = f"{table.row_word} {', '.join(map(str, lines[:5]))}" + ", ..." * (len(lines) > 5)
    what = "the mean or spread of the values before"
    if math.prod(chance for _, chance in tails) * len(samples) > _COINCIDENCE:
        table.note(f"kept {listed}, which equals {what}; delete it if it is a summary")
        return np.zeros(0, int)
    table.note(f"skipped {len(places)} value(s) as a summary, being {what}: {listed}")
    return places


def _summary_tail(values: Floats) -> tuple[int, float]:
    """How many last values are statistics of the others, and the chance of such a coincidence."""
    most = min(_MOST_SUMMARIES, len(values) - _LEAST_SUMMED)
    if most < 1:
        return 0, 1.0
    # Sums up to each possible end, so that millions of values are passed over only once.
    centred = values - values[0]
    sums = centred[:-most].sum() + np.append(0, centred[-most:].cumsum())
    squares = centred[:-most] @ centred[:-most] + np.append(0, (centred[-most:] ** 2).cumsum())
    for count in range(most, 0, -1):
        body, tail, size = values[:-count], values[-count:], len(values) - count
        mean = sums[most - count] / size
        spread = math.sqrt(max(squares[most - count] - size * mean**2, 0) / (size - 1))
        moments = [mean + values[0], (mean + values[0]) * size, spread, spread**2]
        moments += [spread * math.sqrt(1 - 1 / size), spread / math.sqrt(size)]
        hits = [value for value in tail if _among(value, moments)]
        # A value that many share, such as the front, is no summary even if it is the mean.
        if not spread or not (hits := [value for value in hits if (body == value).sum() < 2]):
            continue
        others = [*moments, size, body.min(), body.max(), float(np.median(body))]
        if _among(tail[0], [*moments, size, others[-1]]) and all(_among(v, others) for v in tail):
            step = min(map(_last_place, body[-_HEAD:].tolist()))
            return count, math.prod(min(step, _last_place(hit)) / spread for hit in hits)
    return 0, 1.0


def _last_place(value: float) -> float:
    return 10.0 ** -next((n for n in range(12) if round(value, n) == value), 12)


def _among(value: float, statistics: list[float]) -> bool:
    slack = min(0.51 * _last_place(value), _COARSEST_SUMMARY * abs(value)) + 1e-7 * abs(value)
    return any(abs(value - statistic) <= slack for statistic in statistics)


def take_numeric_header(table: Table, options: ReadOptions, by_columns: bool = False) -> None:
    """Take a first row of numbers, such as concentrations, for the header if it shows itself so.

    It does if an option says or implies it, or if it is rounder than the rest in every column.
    """
    if any(header.text for header in table.headers) or options.header is False:
        return
    first = [as_label(cell) if pd.notna(cell) else "" for cell in table.cells.iloc[0]]
    is_place = (options.column or "1").isdecimal() and int(options.column or 1) <= len(first)
    shares = _shares_as_round(table)
    if not (options.header or by_columns or (options.column in first and not is_place)):
        rounder = len(shares) > 1 and max(shares) < 0.9 and len(set(first)) == len(first)
        if not rounder or math.prod(shares) > _COINCIDENCE or "0" in first:
            if shares and max(shares) <= 1 / 4:
                table.note("took the first row for data, though it alone is round; see --header")
            return
    if not options.header:
        table.note(f"took the first row for the header: {', '.join(first[:6])}; see --no-header")
    table.headers = list(map(Header, first))
    table.cells = table.cells.iloc[1:]


def _shares_as_round(table: Table) -> list[float]:
    """For each column of numbers, the share of its first rows that are as round as the first."""
    shares = []
    for column in table.with_numbers():
        head = pd.to_numeric(table.cells[column].iloc[:_HEAD], errors="coerce").dropna()
        if len(head) > 3:
            places = np.array([_last_place(float(value)) for value in head])
            shares.append(float((places >= places[0]).mean()))
    return shares


def select(table: Table, clauses: Sequence[str]) -> None:
    """Keep the rows for which all clauses hold. Several `=` for one column are alternatives."""
    kept, allowed = np.ones(len(table.cells), bool), dict[int, Flags]()
    for clause in clauses:
        if not (match := _CLAUSE.fullmatch(clause.strip())):
            raise InputError(
                f'--where: write a column and a value, as in "phase=growth": {clause!r}'
            )
        column, sign, wanted = table.find(match[1], "--where"), match[2], match[3].strip("'\"")
        codes, labels = table.labels(column)
        holds = np.array([_holds(label, sign, wanted) for label in [*labels, ""]])[codes]
        if not holds.any():
            raise InputError(
                f"--where: no row has {clause}; column {table.name(column)} holds "
                + ", ".join(labels[:8])
                + ", ..." * (len(labels) > 8)
            )
        if sign in ("=", "=="):
            allowed[column] = allowed.get(column, False) | holds
            header = table.headers[column]
            if not (header.is_time or header.is_frame or header.is_id):  # those keep their role
                table.used.add(column)
        else:
            kept &= holds
        table.cells[column] = table.filled_down(column)
    if clauses:
        table.fill_blocks()
        table.keep(np.logical_and.reduce([kept, *allowed.values()]))
        if table.cells.empty:
            raise InputError(f"--where: no row has {' and '.join(clauses)}")


def _holds(label: str, sign: str, wanted: str) -> bool:
    try:
        cell, value = (float(text.replace(",", ".")) for text in (label, wanted))
    except ValueError:
        return sign not in _ORDERS and (bare_label(label) == bare_label(wanted)) != (sign == "!=")
    return _ORDERS[sign](cell, value) if sign in _ORDERS else (cell == value) != (sign == "!=")


def repeat_by_counts(table: Table, name: str) -> None:
    """Make one row of each microtubule that the column counts."""
    column = table.find(name, "--count-column")
    counts = table.numbers(column, units.NUMBER)[0]
    table.note_gaps(column, np.isnan(counts), ragged=False)
    counts = np.nan_to_num(counts)
    if (bad := (counts < 0) | (counts % 1 > 0)).any():
        raise InputError(
            f"{table.where(int(bad.argmax()), column)}: a count must be a whole number from 0 up; "
            "shares do not tell how many microtubules there were"
        )
    if not 0 < counts.sum() <= MAX_VALUES:
        raise InputError(f"--count-column: the counts must add up to between 1 and {MAX_VALUES}")
    steps = np.diff(counts)
    if len(steps) > 4 and steps.any() and ((steps <= 0).all() or (steps >= 0).all()):
        table.note(
            f"the counts in column {table.name(column)} only rise or only fall; "
            "if they are running totals, take their differences first"
        )
    table.cells = table.cells.iloc[np.repeat(np.arange(len(counts)), counts.astype(int))]


def refuse_bins(table: Table, column: int, values: Floats) -> None:
    """Ask about a histogram: values that rise, each once, beside a column that may count them."""
    known = np.flatnonzero(~np.isnan(values[:10_000]))
    steps = np.diff(values[known])
    even = len(steps) > 1 and steps[0] and np.isclose(steps, steps[0], rtol=0.01).mean() > 0.6
    rising = len(steps) > 0 and (steps > 0).mean() >= 0.8
    for other in table.with_numbers():
        header = table.headers[other]
        if (other in table.used and other != column) or table.counts_up(other):
            continue
        cells = pd.to_numeric(table.cells[other].iloc[known], errors="coerce").to_numpy(float)
        # A growing microtubule takes even steps too, but its count of events stays the same.
        varies = len(steps) > 0 and (cells[1:] != cells[:-1]).mean() > 0.3
        tallies = (cells >= 0).all() and (cells == cells.round()).all() and cells.max() > 1
        tallies = tallies and not header.has_unit and not header.is_id and len(steps) > 3
        tallies = tallies and len(np.unique(cells)) > 2
        if (header.is_count and (other == column or rising)) or (
            other != column
            and varies
            and ((header.may_be_count and even) or (tallies and (even or (steps > 0).all())))
        ):
            raise InputError(
                f"it seems that column {table.name(other)} holds counts, so that the rows are "
                f"bins and not single microtubules. If so, pass --count-column {table.name(other)}"
                f"; if not, --ignore-column {table.name(other)}"
            )
