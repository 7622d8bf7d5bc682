"""Text tables. The first lines settle the layout, and pandas then reads the rest in one go."""

import csv
import io
import re
import warnings
from collections import Counter

import pandas as pd

from mastereq import units
from mastereq.errors import InputError
from mastereq.validation.readers.headers import Header
from mastereq.validation.readers.table import MISSING, Table

_HEAD_BYTES, _HEAD_LINES = 2_000_000, 300
_COMMENT = r'[ \t]*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//)'  # but not a spreadsheet's #DIV/0!
_NUMBER = re.compile(
    r"[>+−-]?\s?(?:\d[\d.,'’]*(?:\s\d{3}[\d.,]*)*|[.,]\d+)(?:[eE][+−-]?\d+)?\+?|[+-]?inf", re.I
)
_SPACES = " "

Row = tuple[int, list[str]]
"""A line's number and its cells."""


def read_delimited(text: str, decimal: str | None, separator: str | None = None) -> Table:
    """The table in a text. Comment lines, title lines and empty lines are passed over."""
    head = text[:_HEAD_BYTES].split("\n")[: -1 if len(text) > _HEAD_BYTES else None]
    comments, lines = [], []
    for number, line in enumerate(head, 1):
        if declared := re.fullmatch(r'"?sep=(.)"?', line.strip(" ")):
            separator = declared[1]
        elif re.match(_COMMENT, line):
            comments.append((number, re.sub(f"^{_COMMENT}+ *", "", line)))
        elif line.strip(' \t,;|"'):
            lines.append((number, line))
        if len(lines) == _HEAD_LINES:
            break
    if not lines:
        raise InputError("the file holds no data")
    separator = separator or _separator([line for _, line in lines], decimal)
    rows = [(number, _split(line, separator)) for number, line in lines]
    first = _first_data_row(rows)
    data, start = [cells for _, cells in rows[first:]], rows[first][0]
    above = lines[:first] or [line for line in comments if line[0] < start][-1:]
    headers, used = _headers(above, data, separator, commented=not first)

    decimal = decimal or _decimal(data, separator)
    width = max(len(headers), *map(len, data))
    cells = _bulk(text, start, separator, decimal, width)
    table = Table(
        [Header(name) for name in headers + [""] * (width - len(headers))], cells, decimal
    )
    if titles := [number for number, _ in lines[:first] if number not in used]:
        table.notes.append(f"took line {', '.join(map(str, titles))} for a title")
    if headers:
        for column in range(len(headers), width):
            if (filled := cells[column].notna()).any():
                raise _too_many(filled.idxmax())
    table.drop_rows_without_data()
    return table


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip("'")))


def _is_quantity(cell: str) -> bool:
    """A number, also one with its unit in the cell."""
    number, unit = re.fullmatch(r"(.*?)\s*([^\W\d_]*)", cell, re.DOTALL).groups()  # type: ignore[union-attr]
    known = units.common_unit(unit, units.LENGTH) or units.common_unit(unit, units.TIME)
    return _is_number(cell) or (bool(known) and _is_number(number))


def _split(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        raise InputError("this is not a table: a line is far too long") from None
    return [cell.strip() for cell in cells]


def _separator(lines: list[str], decimal: str | None) -> str:
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    numeric = [line for line in bare if re.search(r"(^|[\s,;|])[+−-]?\.?\d", line)][:40] or bare
    for mark in ";|\t":
        present = sum(mark in line for line in numeric)
        if present > len(numeric) / 2 or (present and mark in bare[0] and mark in numeric[0]):
            return mark
    with_comma = [line for line in numeric[len(numeric) > 1 :] if "," in line]
    if not with_comma:
        # One column, unless spaces part numbers. Its header may well hold spaces.
        spaced = [
            sum(map(_is_number, line.split())) > 1 or len(line.split()) > 2 for line in numeric
        ]
        several = sum(spaced) > len(numeric) / 2 or (
            sum(len(line.split()) > 1 and not _is_quantity(line) for line in numeric)
            > len(numeric) / 2
        )
        return _SPACES if several else ("," if "," in bare[0] else ";")
    words = [word for line in with_comma for word in line.split() if "," in word]
    if (
        sum(not re.fullmatch(r"[+−-]?\d+,\d+([eE][+-]?\d+)?", word) for word in words)
        > len(words) / 2
    ):
        return ","
    # Every comma stands alone between digits, as a decimal comma does.
    if all(len(line.split()) > 1 for line in with_comma):
        return _SPACES
    header = [line for line in bare if not any(map(_is_number, line.split(",")))][-1:]
    if decimal or header:
        return "," if decimal == "." or (not decimal and "," in header[0]) else ";"
    raise InputError(
        f"{with_comma[0]!r:.30} may be one number with a decimal comma or two columns; "
        "pass --decimal ',' or --decimal '.'"
    )


def _first_data_row(rows: list[Row]) -> int:
    """The first row that has numbers where the later rows have them."""
    later = [cells for _, cells in rows[len(rows) // 2 :]]
    counts = Counter(i for cells in later for i, cell in enumerate(cells) if _is_number(cell))
    with_units = Counter(i for cells in later for i, cell in enumerate(cells) if _is_quantity(cell))
    filled = Counter(i for cells in later for i, c in enumerate(cells) if c.lower() not in MISSING)
    tests = {
        i: _is_number if counts[i] > filled[i] / 2 else _is_quantity
        for i in filled
        if with_units[i] > filled[i] / 2
    }
    for index, (_, cells) in enumerate(rows):
        own = [tests[i](c) for i, c in enumerate(cells) if i in tests and c.lower() not in MISSING]
        # A header such as "id,50,100" has text above numbers, or nothing above the row numbers.
        unnamed_index = (
            index == 0 and not cells[0] and all(row[0] for _, row in rows[1:]) and len(rows) > 2
        )
        if own and all(own) and not unnamed_index:
            # A faulty first row is data, and is refused as such, if a header stands above it.
            while (
                index > 1
                and any(map(_is_number, rows[index - 1][1]))
                and _names_data(rows[: index - 1])
            ):
                index -= 1
            return index
    raise InputError("found no rows of numbers")


def _names_data(rows: list[Row]) -> bool:
    return any(
        len(cells) > 1 and all(cells[1:]) and any(Header(cell).is_known for cell in cells)
        for _, cells in rows
    )


def _headers(
    above: list[tuple[int, str]], data: list[list[str]], separator: str, commented: bool
) -> tuple[list[str], list[int]]:
    """The columns' names, and the lines that they come from."""
    if not above:
        return [], []
    used_columns = sorted({i for cells in data for i, cell in enumerate(cells) if cell})
    width = used_columns[-1] + 1
    number, line = above[-1]
    names, used = _names(line, separator, width), [number]
    if len(above) > 1 and all(_is_unit(name) or not name for name in names):
        number, line = above[-2]
        in_row, names, used = names, _names(line, separator, width), [number, *used]
        if len(in_row) == len(names) or separator != _SPACES:
            in_row += [""] * (len(names) - len(in_row))
            names = [
                f"{n} ({u.strip('()[]')})" if u else n for n, u in zip(names, in_row, strict=False)
            ]
    elif (
        width == 1
        and not Header(names[0]).is_known
        and any(Header(text).is_just_length for _, text in above)
    ):
        raise InputError(f"line {number}: {line.strip()!r:.40} is not a number")

    given = [name for name in names if name]
    if separator == "\t" and len(given) == len(used_columns) < width:
        # Tabs that only line the columns up.
        by_column = dict(zip(used_columns, given, strict=True))
        return [by_column.get(i, "") for i in range(width)], used
    usual = Counter(
        max(i for i, cell in enumerate(cells) if cell) + 1 for cells in data if any(cells)
    )
    numbered = [cells[0] for cells in data[:3]] in (["1", "2", "3"], ["0", "1", "2"])
    if numbered and len(names) + 1 == width == usual.most_common(1)[0][0] and not commented:
        return ["", *names], used  # R leaves the row numbers without a header
    fits = len(names) == width if commented or separator == _SPACES else len(names) >= min(usual)
    if fits:
        return names, used
    if commented or not any(Header(name).is_known for name in names) or len(names) == 1:
        return [], []
    raise InputError(f"line {number}: the header has {len(names)} names, the rows {width} cells")


def _is_unit(text: str) -> bool:
    return text in ("-", "[-]") or any(
        units.common_unit(text.strip("()[] "), kind) for kind in (units.LENGTH, units.TIME)
    )


def _names(line: str, separator: str, width: int) -> list[str]:
    names = _split(line, separator)
    if separator != _SPACES:
        if len(names) == 1 < width and len(by_spaces := _names(line, _SPACES, width)) == width:
            return by_spaces
        return names
    if len(names) == width:
        return names
    # Names with spaces in them: a unit belongs to the word before it, or wider gaps part them.
    joined: list[str] = []
    for word in names:
        if joined and (word[0] in "([=/" or _is_unit(word) or joined[-1][-1] in "=/"):
            joined[-1] += " " + word
        else:
            joined.append(word)
    for option in (joined, re.split(r"\s{2,}|\t", line.strip()), line.split(",")):
        if len(option) == width:
            return [name.strip() for name in option]
    return joined


def _decimal(data: list[list[str]], separator: str) -> str:
    """The mark that comes last in the numbers. A comma before three digits may group thousands."""
    numbers = [cell for cells in data for cell in cells if _is_quantity(cell)]
    marks = [found[0] for cell in numbers if (found := re.findall(r"[.,](?=[^.,]*$)", cell))]
    if marks.count(",") <= marks.count("."):
        return "."
    commas = [cell for cell in numbers if "," in cell]
    if separator == "," and all(re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", cell) for cell in commas):
        raise InputError(
            f"the comma in {commas[0]!r} may mark decimals or thousands; pass --decimal ',' or '.'"
        )
    return ","


def _too_many(line: object) -> InputError:
    return InputError(f"line {line}: has more cells than the header has names")


def _bulk(text: str, start: int, separator: str, decimal: str, width: int) -> pd.DataFrame:
    """All rows from line `start` on, with their line numbers as the index."""
    offset = 0
    for _ in range(start - 1):
        offset = text.index("\n", offset) + 1
    body = text[offset:]
    if "#" in body or "%" in body or "//" in body:
        body = re.sub(f"(?m)^{_COMMENT}.*$|[ \t]+#[ \t].*$", "", body)
    # Two spare columns take stray separators at the ends of lines.
    spare = [width, width + 1]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            cells = pd.read_csv(
                io.BytesIO(body.encode()),
                sep=r"\s+" if separator == _SPACES else separator,
                decimal=decimal if decimal != separator else "\x01",
                names=range(width + len(spare)),
                header=None,
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[spelt for word in MISSING for spelt in (word, word.upper())] + ["NaN"],
            )
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise _too_many(int(found[1]) + start - 1) from None
        found = re.search(r"row (\d+)", str(error))
        raise InputError(
            f"line {int(found[1]) + start if found else start}: a quote is never closed"
        ) from None
    cells.index += start
    if (filled := cells[spare].notna().any(axis=1)).any():
        raise _too_many(filled.idxmax())
    empty = cells.index[cells.isna().all(axis=1).to_numpy()]
    if len(empty):
        # An empty line is no row, but one that says NaN is, and has to be reported.
        lines = body.split("\n", empty[-1] - start + 1)
        cells = cells.drop([n for n in empty if not lines[n - start].strip(' \t,;|"')])
    return cells.drop(columns=spare)
