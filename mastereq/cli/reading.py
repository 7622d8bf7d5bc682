"""The options that say how to read a data file, which `compare` and `fit` share."""

from pathlib import Path
from typing import Annotated

import typer

DataFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, TSV, text, xlsx, npy, npz, netCDF or Cytosim.")
]
Column = Annotated[str | None, typer.Option(help="The column to read: its name, or its number.")]
Unit = Annotated[str | None, typer.Option(help="The unit of that column, such as nm.")]
Time = Annotated[
    list[str] | None,
    typer.Option(help='When the lengths were taken: "50 s", or stationary. Once per frame.'),
]
TimeColumn = Annotated[str | None, typer.Option(help="The column of times.")]
TimeUnit = Annotated[str | None, typer.Option(help="The unit of the times.  [default: s]")]
FrameInterval = Annotated[str | None, typer.Option(help="The time between numbered frames.")]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark, where it is ambiguous.")]
Offset = Annotated[str | None, typer.Option(help='Taken off every length, as in "0.01 um".')]
Resolution = Annotated[
    str | None, typer.Option(help="How far a value may be off.  [default: its last digit]")
]
