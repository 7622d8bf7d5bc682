"""A table whose cells become numbers only when their column is asked for."""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mastereq import units
from mastereq.arrays import Floats
from mastereq.errors import InputError, suggestion
from mastereq.io.readers.headers import Header, plain

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "nd", "n.d."}
    | {".", "-", "--", "–", "—", "?", "#n/a", "#nv"}
)
_SUMMARY = re.compile(
    r"(?:mean|average|avg|median|s\.?d|s\.?e\.?m|st(?:d|andard)?\.? ?(?:dev|err)\w*|std|variance"
    r"|total|sum|mittelwert|moyenne)\.?(?: length| time| value)? ?(?:[:=(].*)?"
)
_FURTHER_SUMMARY = re.compile(r"(?:min|max|minimum|maximum|n|count|se|var|cv) ?(?:[:=].*)?")
_MANY_LABELS = 100_000  # in a column with more, only the last are looked at
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+(?:%s\d*)?"


def _summary_labels(labels: list[str]) -> list[str]:
    """The labels of summary rows. "Min" and "N" are such only beside a "Mean" or the like."""
    found = [label for label in labels if _SUMMARY.fullmatch(label.strip().lower())]
    return found and found + [s for s in labels if _FURTHER_SUMMARY.fullmatch(s.strip().lower())]


def _is_text(cells: pd.Series) -> np.ndarray:
    kinds = map(type, cells.to_numpy(object))
    return np.fromiter(map({str, bool}.__contains__, kinds), bool, len(cells))


@dataclass
class Table:
    """Columns by position. The index of `cells` is each row's line in the file."""

    headers: list[Header]
    cells: pd.DataFrame
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    row_word: str = "line"
    decimal_stated: bool = False
    doubts: dict[int, str] = field(default_factory=dict)
    """Why a column cannot be read as it is. That matters only if it is asked for."""

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Table":
        """A Python caller's data frame."""
        frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
        cells = frame.set_axis(range(frame.shape[1]), axis=1)
        names = list(map(str, frame.columns))
        for column in cells.select_dtypes("timedelta"):
            cells[column] = cells[column].dt.total_seconds()
            names[column] = " ".join([*Header(names[column]).words, "(s)"])
        return cls(list(map(Header, names)), cells, row_word="row")

    def name(self, column: int) -> str:
        return repr(self.headers[column].text) if self.headers[column].text else str(column + 1)

    def names(self, columns: list[int] | None = None) -> str:
        chosen = range(len(self.headers)) if columns is None else columns
        return ", ".join(map(self.name, list(chosen)[:12])) + ", ..." * (len(chosen) > 12)

    def where(self, row: int, column: int) -> str:
        return f"{self.row_word} {self.cells.index[row]}, column {self.name(column)}"

    def find(self, name: str, option: str) -> int:
        """The column with this header, with or without its unit, or at this position from 1."""
        wanted = Header(name)
        for found in (
            [i for i, h in enumerate(self.headers) if h.text == name],
            [i for i, h in enumerate(self.headers) if plain(h.text) == plain(name)],
            [int(name) - 1] if name.isdecimal() and 0 < int(name) <= len(self.headers) else [],
            [i for i, h in enumerate(self.headers) if h.words == wanted.words != []],
        ):
            if len(found) > 1:
                places = " or ".join(str(i + 1) for i in found)
                raise InputError(f"several columns are named {name!r}; pass {option} {places}")
            if found:
                return found[0]
        known = [header.text or str(i + 1) for i, header in enumerate(self.headers)]
        raise InputError(f"{option}: there is no column {name!r}; {suggestion(name, known)}")

    def only(self, name: str | None, option: str, candidates: list[int]) -> int | None:
        """The column that was named, or else the one candidate. Several are an error."""
        if name:
            return self.find(name, option)
        if len(candidates) > 1:
            raise InputError(
                f"columns {self.names(candidates)} could be meant; pass {option} with one"
            )
        return next(iter(candidates), None)

    def refuse_unknown_unit(self, column: int, option: str) -> None:
        """Times without a unit may pass for seconds, but not those with one that is not known."""
        if unit := self.headers[column].brackets:
            raise InputError(
                f"column {self.name(column)}: {unit!r} is no known unit of time; "
                f'pass {option}, such as {option} min or {option} "0.5 s"'
            )

    def refuse_counts(self, column: int, values: Floats) -> None:
        """Refuse a histogram: it has a column of counts, and rising or evenly spaced values."""
        counts = [
            i
            for i in self.with_numbers()
            if self.headers[i].may_be_count and not self._counts_up(i)
        ]
        if not counts:
            return
        known = ~np.isnan(values)
        steps, plainly = np.diff(values[known]), [i for i in counts if self.headers[i].is_count]
        # A growing microtubule takes even steps too, but its count of events stays the same.
        count = self.cells[(plainly or counts)[0]].to_numpy()[known]
        even = len(steps) > 1 and steps[0] and np.isclose(steps, steps[0], rtol=0.01).mean() > 0.6
        binned = even and (count[1:] != count[:-1]).mean() > 0.3
        if binned or column in plainly or (plainly and (steps > 0).sum() >= 0.8 * len(steps)):
            raise InputError(
                f"column {self.name((plainly or counts)[0])} holds counts, so the rows are bins "
                "and not single microtubules; export one row per microtubule"
            )

    def _head(self, column: int) -> pd.Series:
        """The first cells that are not empty."""
        head = self.cells[column].iloc[:1000].dropna()
        return (head if len(head) >= 50 else self.cells[column].dropna()).iloc[:50]

    def _counts_up(self, column: int) -> bool:
        head = self._head(column)
        numbers = pd.to_numeric(head, errors="coerce").to_numpy(float)
        return bool(len(head) and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())

    def with_numbers(self) -> list[int]:
        """The columns that begin with numbers, apart from unnamed row numbers."""
        found = []
        for column, header in enumerate(self.headers):
            head = self._head(column).astype(str)
            head = head[~head.str.strip().str.lower().isin(MISSING)]
            numeric = len(head) and head.str.match(r"\s*'?[>≥+−-]?\s*[.,]?\d").mean() > 0.5
            if numeric and (header.text or len(self.headers) == 1 or not self._counts_up(column)):
                found.append(column)
        return found

    def drop_rows_without_data(self) -> None:
        """Leave out, with a note, headers that come again and summary rows."""
        again = summaries = self.cells.index[:0]
        for column, header in enumerate(self.headers):
            cells = self.cells[column]
            if cells.dtype.kind in "iufb":
                continue
            texts = cells[_is_text(cells)] if cells.dtype == object else cells
            labels = [str(label) for label in texts.unique()]
            if header.text and header.text in labels:
                again = again.union(self._headers_among(texts.index[texts == header.text]))
            # Labels to the right of the table belong to sums that were worked out beside it.
            if header.text or not any(h.text for h in self.headers[:column]):
                found = _summary_labels(labels[-_MANY_LABELS:])
                if found and (rows := texts.isin(found)).sum() < len(cells):
                    summaries = summaries.union(texts.index[rows])
        for lines, what in ((again, "a header"), (summaries.difference(again), "a summary")):
            if len(lines):
                self.note_skipped(lines.to_numpy(), f"that hold {what}")
        if len(lines := again.union(summaries)):
            self.cells = self.cells[~self.cells.index.isin(lines)]

    def _headers_among(self, lines: pd.Index) -> pd.Index:
        rows = self.cells.loc[lines]
        same, numeric = np.ones(len(rows), bool), np.zeros(len(rows), bool)
        for i, header in enumerate(self.headers):
            numbers = pd.to_numeric(rows[i], errors="coerce")
            texts = rows[i].astype(object).fillna("").astype(str).str.strip()
            own = pd.to_numeric(header.text, errors="coerce")
            same &= ((texts == header.text) | (numbers == own)).to_numpy()
            numeric |= numbers.notna().to_numpy()
        if (other := ~same & ~numeric).any():
            raise InputError(
                f"{self.row_word} {rows.index[other][0]}: this header differs from the first; "
                "put each table in a file of its own"
            )
        return rows.index[same]

    def note_gaps(self, column: int, missing: np.ndarray, ragged: bool) -> None:
        """Note the rows with no value in this column. A `ragged` column may end early."""
        if missing.all():
            raise InputError(f"column {self.name(column)} holds no numbers")
        rows = np.flatnonzero(missing)
        if ragged and len(self.headers) > 1:
            rows = rows[rows < np.flatnonzero(~missing)[-1]]
        if len(rows):
            why = f"with no value in column {self.name(column)}"
            self.note_skipped(self.cells.index.to_numpy()[rows], why)

    def note_skipped(self, lines: np.ndarray, why: str) -> None:
        listed = ", ".join(map(str, lines[:5])) + ", ..." * (len(lines) > 5)
        self.notes.append(f"skipped {len(lines)} row(s) {why}: {self.row_word} {listed}")

    def numbers(self, column: int, dimension: units.Dimension) -> tuple[Floats, float | None]:
        """A column's numbers, NaN for an empty cell, and its unit's size if the table gives one."""
        if column in self.doubts:
            raise InputError(f"column {self.name(column)}: {self.doubts[column]}")
        cells = self.cells[column]
        size = self.headers[column].unit(dimension) or self._unit_column(dimension)
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(dtype=float)
        else:
            values, own = self._parse(column, dimension)
            size = own or size
        if (bad := np.isinf(values)).any():
            raise InputError(f"{self.where(int(bad.argmax()), column)}: is not a finite number")
        return values, size

    def _unit_column(self, dimension: units.Dimension) -> float | None:
        """The unit that a column of its own gives."""
        for column, header in enumerate(self.headers):
            if {"unit", "units"} & set(header.words):
                names = self.cells[column].dropna().unique()[:100]
                sizes = {units.common_unit(str(name), dimension) for name in names}
                if len(sizes) > 1 and any(sizes):
                    raise InputError(f"column {self.name(column)} names several units; use one")
                if any(sizes):
                    return sizes.pop()
        return None

    def _parse(self, column: int, dimension: units.Dimension) -> tuple[Floats, float | None]:
        """The slow way, for numbers spelt so that the table's parser left them as text."""
        cells = self.cells[column]
        objects, is_text = cells.to_numpy(object), _is_text(cells)
        values = np.full(len(cells), np.nan)
        try:
            values[~is_text] = objects[~is_text]
        except (TypeError, ValueError):  # such as pandas' NA
            values[~is_text] = pd.to_numeric(cells[~is_text], errors="coerce")
        codes, texts = pd.factorize(cells[is_text].astype(str))
        other = "," if self.decimal == "." else r"\."
        grouped = re.compile(_GROUPED % (f"[ '’{other}]", re.escape(self.decimal)))
        # Most are plain numbers, and text only because of a header or a label among them.
        pointed = texts if self.decimal == "." else texts.str.translate(str.maketrans(",.", ".,"))
        parsed = np.array(pd.to_numeric(pointed, errors="coerce"), dtype=float)
        sizes: set[float | None] = set() if np.isnan(parsed).all() else {None}
        for i in np.flatnonzero(np.isnan(parsed)):
            typed = texts[i]
            text = unicodedata.normalize("NFKC", typed).strip().strip("'\"").replace("−", "-")
            if text.lower() in MISSING:
                continue
            number, unit = re.fullmatch(r"(.*?)\s*([^\W\d_]*)", text, re.DOTALL).groups()  # type: ignore[union-attr]
            size = units.common_unit(unit, dimension)
            sizes.add(size)
            number = number if size else text
            # "1,234" alone could be either; with the decimal mark in it too, it is not.
            if grouped.fullmatch(number) and (
                self.decimal_stated or self.decimal in number or not re.search(other, number)
            ):
                number = re.sub(f"[ '’{other}]", "", number)
            try:
                if re.search(f"{other}|_", number) or len(sizes) > 1:
                    raise ValueError
                parsed[i] = float(number.replace(",", ".").lower().replace("d", "e"))  # Fortran's
            except ValueError:
                row = int(np.flatnonzero(is_text)[np.argmax(codes == i)])
                why = (
                    f"is not a number with the decimal mark {self.decimal!r}; state the mark with "
                    "--decimal, and the other one may then group thousands"
                )
                why = why if re.fullmatch(r"[\d.,+-]+", number) else "is not a number"
                why = (
                    "has another unit than other cells"
                    if len(sizes) > 1 and number[-1:].isdigit()
                    else why
                )
                raise InputError(f"{self.where(row, column)}: {typed!r:.40} {why}") from None
        values[is_text] = parsed[codes]
        return values, sizes.pop() if sizes else None
