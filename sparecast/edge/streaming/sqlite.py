"""Stream state in a SQLite file, which several processes may share."""

import os
import sqlite3
import struct
import time
import zlib
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sparecast.core.clock import Clock
from sparecast.core.errors import StateError, StateUnavailableError
from sparecast.edge.streaming.record import STATE_VERSION, check_compatible, from_bytes, timeline, to_bytes
from sparecast.edge.streaming.state import Result, SeriesState
from sparecast.edge.streaming.summary import summary_of

_APPLICATION_ID = 0x53504354  # "SPCT"
_WAIT_SECONDS = 10
_PAGE_BYTES = 512  # the least there is: SQLite writes each changed page whole, and the changes are scattered
_ROW_HEAD_BYTES, _PAGE_MARGIN = 13, 45
_RECORDS_TO_CHECKPOINT = 500
# SQLite rewrites only the changed pages of a row that keeps its size. With this bit, every checksum takes six bytes.
_CHECKSUM_PADDING = 2**40
_SCHEMA = (
    "CREATE TABLE about (timeline TEXT NOT NULL, header BLOB)",
    "CREATE TABLE series (id TEXT PRIMARY KEY, known INTEGER NOT NULL, checksum INTEGER NOT NULL, state BLOB NOT NULL)",
    "CREATE INDEX unknown_series ON series (known) WHERE known = 0",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {STATE_VERSION}",
)


class _Held(NamedTuple):
    """A state and its record, as the file had them when SQLite's count of others' writes was `version`."""

    state: SeriesState
    content: bytes
    version: int


def _padding(series: str, size: int) -> int:
    """SQLite keeps the start of a long row in the table's own page, as much as is left over by whole further pages.
    This makes that nearly a full page, so a record's head takes the fewest pages. See sqlite.org/fileformat.html."""
    row_bytes, beside = size + len(series.encode()) + _ROW_HEAD_BYTES, _PAGE_BYTES - _PAGE_MARGIN
    return (beside - row_bytes) % (_PAGE_BYTES - 4)


class SqliteStore:
    """Each update is on the disk before it returns, so an answer that was given survives a power cut.

    `with_each_change` may write to other tables, in the transaction of an update that changes a series. The latest
    records stay in memory, up to `most_held_bytes`. With their states they take about four times that.
    """

    def __init__(
        self, path: str | os.PathLike[str], clock: Clock, keeps_summaries: bool = False, most_held_bytes: int = 2**20
    ) -> None:
        if not isinstance(path, str | os.PathLike) or "://" in str(path):
            raise StateError("state must be the path of a file. Redis is for `sparecast serve` alone.")
        self._name, self._frequency = str(path), clock.frequency
        self._held, self._held_bytes, self._most_held_bytes = OrderedDict[str, _Held](), 0, most_held_bytes
        self.with_each_change: Callable[[sqlite3.Connection], None] = lambda db: None
        self._unsettled = _RECORDS_TO_CHECKPOINT - 1  # a process that was killed may have left a long log
        try:
            self._file = Path(path).expanduser().absolute()
            self._db = self._connect()
            try:
                self._prepare(clock)
                if keeps_summaries:
                    self._keep_summaries()
            except BaseException:
                self._db.close()
                raise
        except sqlite3.OperationalError as error:
            raise StateError(f"Cannot open the state file {path}: {error}. Check its folder and permissions.") from None
        except sqlite3.DatabaseError as error:
            raise self._damaged(error) from None

    def _connect(self) -> sqlite3.Connection:
        db = sqlite3.connect(self._file, _WAIT_SECONDS, isolation_level=None, check_same_thread=False)
        db.execute("PRAGMA fullfsync = ON")  # without it, macOS leaves a write in the disk's own cache
        return db

    def _prepare(self, clock: Clock) -> None:
        db = self._db
        db.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
        db.execute("PRAGMA wal_autocheckpoint = 0")
        with self._transaction():
            if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in _SCHEMA:
                    db.execute(statement)
                db.execute("INSERT INTO about VALUES (?, NULL)", (timeline(clock),))
            if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise StateError(f"{self._name} is another program's database. Choose another path for the state.")
            version = db.execute("PRAGMA user_version").fetchone()[0]
            stored = db.execute("SELECT timeline FROM about").fetchone()[0] if version <= STATE_VERSION else ""
            check_compatible(self._name, version, stored, clock)
            self._has_summaries = bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = 'summaries'").fetchone())
            if version < STATE_VERSION:
                db.execute(f"PRAGMA user_version = {STATE_VERSION}")
        if db.execute("PRAGMA page_size").fetchone()[0] != _PAGE_BYTES:
            self._shrink_pages()
        for tries_left in range(100, -1, -1):  # this one statement does not wait for other processes by itself
            try:
                db.execute("PRAGMA journal_mode = WAL")
                break
            except sqlite3.OperationalError:
                if not tries_left:
                    raise
                time.sleep(0.05)
        db.execute("PRAGMA synchronous = FULL")

    def _shrink_pages(self) -> None:
        """For a file of an earlier version. If another process has it open, this waits for a later start."""
        self._db.execute("PRAGMA busy_timeout = 0")
        with suppress(sqlite3.OperationalError):
            for statement in ("PRAGMA journal_mode = DELETE", f"PRAGMA page_size = {_PAGE_BYTES}", "VACUUM"):
                self._db.execute(statement)
        self._db.execute(f"PRAGMA busy_timeout = {1000 * _WAIT_SECONDS}")

    def update(
        self, ids: Collection[str], change: Callable[[dict[str, SeriesState], Callable[[], int]], Result]
    ) -> Result:
        try:
            with self._transaction():
                version = self._db.execute("PRAGMA data_version").fetchone()[0]
                stored = {series: held for series in ids if (held := self._take(series, version))}
                states = {series: held.state for series, held in stored.items()}
                result = change(states, self._count_unknown)
                unsettled, written = self._unsettled, {}
                for series, state in states.items():
                    content = to_bytes(state, True, partial(_padding, series))
                    if series not in stored or content != stored[series].content:
                        self._save(series, state, content, is_new=series not in stored)
                    written[series] = _Held(state, content, version)
                if self._unsettled > unsettled:
                    self.with_each_change(self._db)
            self._hold(written)
            self._checkpoint_if_due()
            return result
        except sqlite3.OperationalError as error:
            raise StateUnavailableError(
                f"Cannot write the state file {self._name}: {error}. Send again all that got no answer."
            ) from None
        except sqlite3.ProgrammingError:
            raise StateError("The stream is closed. Open another with `model.stream`.") from None
        except (sqlite3.DatabaseError, struct.error) as error:
            raise self._damaged(error) from None

    def _keep_summaries(self) -> None:
        """From now on, every process that opens the file keeps a summary of each series beside its state."""
        with self.tables() as db:
            db.execute(
                "CREATE TABLE IF NOT EXISTS summaries (id TEXT PRIMARY KEY, summary BLOB NOT NULL) WITHOUT ROWID"
            )
            for (series,) in db.execute("SELECT id FROM series EXCEPT SELECT id FROM summaries").fetchall():
                summary = summary_of(from_bytes(self._load(series) or b"", self._frequency), is_fresh=False)
                db.execute("INSERT INTO summaries VALUES (?, ?)", (series, summary))
        self._has_summaries = True

    def summaries(self, only: str | None = None) -> tuple[list[str], bytes]:
        """The ids of all series, or of `only` one, and their summaries end to end. It waits for no writer."""
        query, given = ("", ()) if only is None else (" WHERE id = ?", (only,))
        try:
            rows = self._db.execute(f"SELECT id, summary FROM summaries{query}", given).fetchall()
        except sqlite3.DatabaseError as error:
            raise StateUnavailableError(f"Cannot read the state file {self._name}: {error}.") from None
        return [row[0] for row in rows], b"".join([row[1] for row in rows])

    def header(self, line: bytes | None = None) -> bytes | None:
        """The last CSV header that the runner saw, after storing `line` if it is given."""
        with self.tables() as db:
            if line is not None:
                db.execute("UPDATE about SET header = ?1 WHERE header IS NOT ?1", (line,))
            return db.execute("SELECT header FROM about").fetchone()[0]

    @contextmanager
    def tables(self) -> Iterator[sqlite3.Connection]:
        """A transaction on what the file holds besides the series."""
        try:
            before = self._db.total_changes
            with self._transaction():
                yield self._db
            self._unsettled += self._db.total_changes > before
            self._checkpoint_if_due()
        except sqlite3.DatabaseError as error:
            raise StateUnavailableError(f"Cannot write the state file {self._name}: {error}.") from None

    def close(self) -> None:
        self._db.close()

    def _take(self, series: str, version: int) -> _Held | None:
        """A state is read again only if another connection has written to the file since this one did."""
        if held := self._held.pop(series, None):
            self._held_bytes -= len(held.content)
            if held.version == version:
                return held
        if not (content := self._load(series)):
            return None
        return (
            held if held and held.content == content else _Held(from_bytes(content, self._frequency), content, version)
        )

    def _hold(self, written: dict[str, _Held]) -> None:
        self._held.update(written)
        self._held_bytes += sum(len(held.content) for held in written.values())
        while self._held_bytes > self._most_held_bytes:
            self._held_bytes -= len(self._held.popitem(last=False)[1].content)

    def _load(self, series: str) -> bytes | None:
        row = self._db.execute("SELECT checksum, state FROM series WHERE id = ?", (series,)).fetchone()
        if row and (
            not isinstance(row[1], bytes) or row[0] not in (crc := zlib.crc32(row[1]), crc + _CHECKSUM_PADDING)
        ):
            raise sqlite3.DatabaseError("a series fails its checksum")
        return row[1] if row else None

    def _save(self, series: str, state: SeriesState, content: bytes, is_new: bool) -> None:
        row = (zlib.crc32(content) + _CHECKSUM_PADDING, content, series)
        if is_new:
            self._db.execute("INSERT INTO series (checksum, state, id, known) VALUES (?, ?, ?, ?)", (*row, state.known))
        else:
            self._db.execute("UPDATE series SET checksum = ?, state = ? WHERE id = ?", row)
        if self._has_summaries:
            self._db.execute(
                "INSERT INTO summaries VALUES (?1, ?2) ON CONFLICT (id) DO UPDATE SET summary = ?2",
                (series, summary_of(state)),
            )
        self._unsettled += 1

    def _checkpoint_if_due(self) -> None:
        """Move the write-ahead log into the file, while a second connection holds the lock for writing.

        Up to version 3.51.2, SQLite can lose data if one connection commits just as another starts a checkpoint
        (sqlite.org/wal.html#walresetbug). Its automatic checkpoints take no such lock, so they are turned off.
        """
        if self._unsettled < _RECORDS_TO_CHECKPOINT:
            return
        with suppress(sqlite3.OperationalError), closing(self._connect()) as lock:  # the update is safe either way
            lock.execute("BEGIN IMMEDIATE")
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            self._unsettled = 0

    def _count_unknown(self) -> int:
        return self._db.execute("SELECT count(*) FROM series WHERE known = 0").fetchone()[0]

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        try:
            yield
            self._db.execute("COMMIT")
        finally:
            if self._db.in_transaction:
                self._db.execute("ROLLBACK")

    def _damaged(self, error: Exception) -> StateError:
        return StateError(
            f"{self._name} is damaged, or is not a state file ({error}). It was left as it is. Restore it from a "
            "backup, or choose another path to start afresh."
        )
