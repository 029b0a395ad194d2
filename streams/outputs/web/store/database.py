"""The SQLite database that holds the page's history. All that is in it can be rebuilt from the maps.

A *series* is one map of one site, and a *tick* is the time between two of its maps. A *piece* of level 0 is one whole
map. A piece of level n is a summary (see `cells.py`) of `FAN ** n` ticks, and is made from the pieces below it.
"""

import sqlite3
from pathlib import Path

FAN = 8
TOP = 4
"""The highest level."""
UNSUMMED = TOP + 1
"""The `parent` of a piece that no summary includes yet."""

_VERSION = 1
"""A file of another version is emptied."""
_SCHEMA = f"""
CREATE TABLE series (
    id INTEGER PRIMARY KEY, site TEXT, map TEXT,
    step REAL,                  -- the seconds in a tick
    frames INTEGER DEFAULT 0    -- how many pieces of level 0 it has
);
CREATE TABLE pieces (
    id INTEGER PRIMARY KEY, series INTEGER, level INTEGER, tick INTEGER, time REAL, ready INTEGER,
    parent INTEGER DEFAULT {UNSUMMED},  -- the level of the summary that includes it
    alone INTEGER DEFAULT 0,            -- 1 once the pieces that it was made from have been dropped
    start INTEGER, stop INTEGER         -- a map's place in maps.jsonl, if its bytes are not in blobs
);
CREATE INDEX by_time ON pieces (series, level, time);
CREATE UNIQUE INDEX once ON pieces (series, time) WHERE level = 0;
CREATE INDEX unsummed ON pieces (series, tick) WHERE parent = {UNSUMMED};
-- The parts of a map, or the cells of a summary whose keys run from low to high.
CREATE TABLE blobs (piece INTEGER, low INTEGER, high INTEGER, data BLOB);
CREATE INDEX by_piece ON blobs (piece, high, low);
-- How far maps.jsonl has been read, and the line before that place.
CREATE TABLE bookmark (offset INTEGER, line BLOB);
INSERT INTO bookmark VALUES (0, x'');
CREATE TRIGGER added AFTER INSERT ON pieces WHEN new.level = 0 BEGIN
    UPDATE series SET frames = frames + 1 WHERE id = new.series;
END;
CREATE TRIGGER dropped AFTER DELETE ON pieces BEGIN
    DELETE FROM blobs WHERE piece = old.id;
    UPDATE series SET frames = frames - (old.level = 0) WHERE id = old.series;
END;
PRAGMA user_version = {_VERSION};
"""


def connect(path: Path | None) -> sqlite3.Connection:
    """The database at `path`, made anew if it is damaged. If the file is in use or read-only, it is in memory."""
    for _ in range(2 if path else 0):
        try:
            return _open(str(path))
        except sqlite3.OperationalError:
            break
        except sqlite3.DatabaseError:
            remove(path)
    return _open(":memory:")


def remove(path: Path | None) -> None:
    """Delete a database that is not open, if that is allowed."""
    for suffix in ("", "-wal") if path else ():
        try:
            Path(f"{path}{suffix}").unlink(missing_ok=True)
        except OSError:
            return


def used_bytes(db: sqlite3.Connection) -> int:
    pages, free, size = (
        db.execute(f"PRAGMA {one}").fetchone()[0] for one in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)


def _open(name: str) -> sqlite3.Connection:
    db = sqlite3.connect(name, timeout=0, check_same_thread=False)
    try:
        db.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
            "PRAGMA temp_store = MEMORY; PRAGMA secure_delete = OFF; PRAGMA journal_size_limit = 16000000;"
        )
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) == 0:
            db.executescript(f"BEGIN; {_SCHEMA} COMMIT;")
        elif version != _VERSION:
            raise sqlite3.DatabaseError("another version")
        # This fails now, and not later, if the file can only be read.
        db.execute(f"PRAGMA user_version = {_VERSION}")
    except BaseException:
        db.close()
        raise
    return db
