"""A table whose cells become numbers only when their column is asked for."""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mastereq import units
from mastereq.arrays import Floats
from mastereq.errors import InputError, suggestion
from mastereq.validation.readers.headers import Header, plain

MISSING = (
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    "-",
    "--",
    "—",
    "?",
    "#n/a",
    "nd",
    "n.d.",
)
_SUMMARIES = {
    "mean",
    "average",
    "avg",
    "sd",
    "std",
    "stdev",
    "median",
    "min",
    "max",
    "sum",
    "total",
}
_GROUPED = r"[+-]?\d{1,3}(?:%s\d{3})+(?:%s\d*)?"


@dataclass
class Table:
    """Columns by position. The index of `cells` is each row's line in the file."""

    headers: list[Header]
    cells: pd.DataFrame
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    row_word: str = "line"

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Table":
        """A Python caller's data frame."""
        cells = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
        return cls([Header(str(name)) for name in frame.columns], cells, row_word="row")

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

    def refuse_counts(self, column: int, values: Floats) -> None:
        """Refuse a histogram: it has a column of counts, and values that rise from row to row."""
        counts = [i for i in self.with_numbers() if self.headers[i].is_count]
        known = values[~np.isnan(values)] if counts else values[:0]
        if counts and (column in counts or (np.diff(known) > 0).sum() >= 0.8 * (len(known) - 1)):
            raise InputError(
                f"column {self.name(counts[0])} holds counts, so the rows are bins and not single "
                "microtubules; export one row per microtubule"
            )

    def with_numbers(self) -> list[int]:
        """The columns that begin with numbers, apart from unnamed row numbers."""
        found = []
        for column, header in enumerate(self.headers):
            head = self.cells[column].dropna().iloc[:50]
            numeric = head.astype(str).str.match(r"\s*[>+−-]?\s*[.,]?\d")
            if len(head) and numeric.mean() > 0.5:
                counting = head.dtype.kind in "iuf" and (np.diff(head) == 1).all()
                if header.text or not counting or len(self.headers) == 1:
                    found.append(column)
        return found

    def drop_rows_without_data(self) -> None:
        """Leave out, with a note, headers that come again and the summary rows under a table."""
        for column, header in enumerate(self.headers):
            if self.cells[column].dtype.kind in "iufb":
                continue
            cells = self.cells[column]
            again = (cells == header.text) if header.text else pd.Series(False, cells.index)
            tail = cells.iloc[-8:].astype(str).str.strip(" :").str.lower().isin(_SUMMARIES)
            for rows, what in ((again[again].index, "a header"), (tail[tail].index, "a summary")):
                if len(rows):
                    self.note_skipped(rows.to_numpy(), f"that hold {what}")
                    self.cells = self.cells.drop(rows, errors="ignore")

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
        cells, size = self.cells[column], self.headers[column].unit(dimension)
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(dtype=float)
        else:
            values, own = self._parse(column, dimension)
            size = own or size
        if (bad := np.isinf(values)).any():
            raise InputError(f"{self.where(int(bad.argmax()), column)}: is not a finite number")
        return values, size

    def _parse(self, column: int, dimension: units.Dimension) -> tuple[Floats, float | None]:
        """The slow way, for numbers spelt so that the table's parser left them as text."""
        cells = self.cells[column]
        is_text = cells.map(type).isin([str, bool]).to_numpy()
        values = np.array(pd.to_numeric(cells.mask(is_text), errors="coerce"), dtype=float)
        codes, texts = pd.factorize(cells[is_text].astype(str))
        other = "," if self.decimal == "." else r"\."
        grouped = re.compile(_GROUPED % (f"[ '’{other}]", re.escape(self.decimal)))
        parsed, sizes = np.full(len(texts), np.nan), set()
        for i, typed in enumerate(texts):
            text = unicodedata.normalize("NFKC", typed).strip().strip("'\"").replace("−", "-")
            if text.lower() in MISSING:
                continue
            number, unit = re.fullmatch(r"(.*?)\s*([^\W\d_]*)", text, re.DOTALL).groups()  # type: ignore[union-attr]
            size = units.common_unit(unit, dimension)
            sizes.add(size)
            number = number if size else text
            # "1,234" alone could be either; with the decimal mark in it too, it is not.
            if grouped.fullmatch(number) and (
                self.decimal in number or not re.search(other, number)
            ):
                number = re.sub(f"[ '’{other}]", "", number)
            try:
                if re.search(f"{other}|_", number) or len(sizes) > 1:
                    raise ValueError
                parsed[i] = float(number.replace(",", "."))
            except ValueError:
                row = int(np.flatnonzero(is_text)[np.argmax(codes == i)])
                why = f"is not a number with the decimal mark {self.decimal!r} (see --decimal)"
                why = why if re.fullmatch(r"[\d.,+-]+", number) else "is not a number"
                why = (
                    "has another unit than the cells above"
                    if len(sizes) > 1 and number[-1:].isdigit()
                    else why
                )
                raise InputError(f"{self.where(row, column)}: {typed!r:.40} {why}") from None
        values[is_text] = parsed[codes]
        return values, sizes.pop() if sizes else None
