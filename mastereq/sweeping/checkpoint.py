"""A sweep's finished points on disk, so that a sweep that is killed can go on."""

import hashlib
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.io.files import check_target
from mastereq.text import FilePath

Point = tuple[int, Floats, str]
"""A point's place in the flattened grid, its values, and what is to be said about it."""


class Checkpoint:
    """One sweep's part of an SQLite file. Points of a sweep that differs in any way are not its."""

    def __init__(self, database: sqlite3.Connection, description: str) -> None:
        self._database, self._key = database, hashlib.sha256(description.encode()).hexdigest()
        database.execute("PRAGMA synchronous = OFF")  # it has to outlive the process, no more
        database.execute("CREATE TABLE IF NOT EXISTS seeds (sweep TEXT PRIMARY KEY, seed TEXT)")
        database.execute(
            "CREATE TABLE IF NOT EXISTS points "
            "(sweep TEXT, place INTEGER, row BLOB, reason TEXT, PRIMARY KEY (sweep, place))"
        )

    def seed(self, fresh: int) -> int:
        """The seed that the sweep began with, which is `fresh` unless it has begun before."""
        with self._database as database:
            database.execute("INSERT OR IGNORE INTO seeds VALUES (?, ?)", (self._key, str(fresh)))
            return int(
                database.execute("SELECT seed FROM seeds WHERE sweep = ?", (self._key,)).fetchone()[
                    0
                ]
            )

    def finished(self) -> Iterator[Point]:
        query = "SELECT place, row, reason FROM points WHERE sweep = ?"
        for place, row, reason in self._database.execute(query, (self._key,)):
            yield place, np.frombuffer(row, "<f8"), reason

    def add(self, points: list[Point]) -> None:
        rows = [(self._key, place, row.astype("<f8").tobytes(), why) for place, row, why in points]
        with self._database as database:
            database.executemany("INSERT OR REPLACE INTO points VALUES (?, ?, ?, ?)", rows)


@contextmanager
def opened(path: FilePath | None, description: str) -> Iterator[Checkpoint | None]:
    """The checkpoint at `path` for the sweep so described; None without a path."""
    if path is None:
        yield None
        return
    check_target(path)
    try:
        with closing(sqlite3.connect(path)) as database:
            yield Checkpoint(database, description)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot use this file as a checkpoint: {error}") from None
