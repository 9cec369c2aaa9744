"""What the runner notes in its state file about MQTT: the messages that it has counted, and who owns each series."""

import sqlite3

from sparecast.edge.streaming.sqlite import SqliteStore

# A broker numbers all its messages up to 65,535, and then starts again. So a note is dropped while its number is on the
# far side of that circle, before a new message can have it.
_NUMBERS, _FAR_SIDE, _SWEEP_EVERY = 2**16, (20_000, 45_000), 1000
# Other readers of the file ignore them.
_TABLES = (
    "deliveries (number INTEGER UNIQUE ON CONFLICT REPLACE, checksum INTEGER NOT NULL, arrival TEXT NOT NULL)",
    "owners (filters TEXT NOT NULL, series TEXT NOT NULL, topic TEXT NOT NULL, UNIQUE (filters, series))",
)


class Ledger:
    """The `pending` deliveries are each a number, a checksum and a time of arrival. They are written along with the
    next change to a series, so that a message is noted if and only if it has counted. `latest_number` is that of any
    kind of message."""

    def __init__(self, store: SqliteStore, filters: str) -> None:
        self._store, self._filters = store, filters
        self.pending: list[tuple[int, int, str]] = []
        self.latest_number = self._swept = 0
        with store.tables() as db:
            for table in _TABLES:
                db.execute(f"CREATE TABLE IF NOT EXISTS {table}")
        store.with_each_change = self._write_pending

    def arrival(self, number: int, checksum: int) -> str | None:
        """The time that was noted for the message with this number and content."""
        with self._store.tables() as db:
            query = "SELECT arrival FROM deliveries WHERE number = ? AND checksum = ?"
            return next((arrival for (arrival,) in db.execute(query, (number, checksum)).fetchall()), None)

    def forget_deliveries(self) -> None:
        """For a new session, whose numbers start again."""
        with self._store.tables() as db:
            db.execute("DELETE FROM deliveries")

    def owner(self, series: str, source: str) -> str:
        """The first topic that named `series` under these filters."""
        with self._store.tables() as db:
            db.execute("INSERT OR IGNORE INTO owners VALUES (?, ?, ?)", (self._filters, series, source))
            query = "SELECT topic FROM owners WHERE filters = ? AND series = ?"
            return db.execute(query, (self._filters, series)).fetchall()[0][0]

    def _write_pending(self, db: sqlite3.Connection) -> None:
        if self.pending:
            db.executemany("INSERT INTO deliveries VALUES (?, ?, ?)", self.pending)
        if self.latest_number // _SWEEP_EVERY != self._swept:
            query = "DELETE FROM deliveries WHERE (? - number) % ? BETWEEN ? AND ?"
            db.execute(query, (self.latest_number + _NUMBERS, _NUMBERS, *_FAR_SIDE))
            self._swept = self.latest_number // _SWEEP_EVERY
