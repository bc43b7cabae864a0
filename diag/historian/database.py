"""The store: one SQLite file or PostgreSQL database, opened at this release's schema."""

import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from diag.errors import DiagError, InputError, StoreError
from diag.historian import migrations, urls

DEFAULT_URL = "sqlite:///diag.db"
LOCK_WAIT = 300.0  # seconds that a writer waits for another: a large import takes minutes


class NoHistorian(InputError):
    """The database does not exist, or nothing was ever stored in it."""


class Store:
    """Safe to share between threads. Readers never wait for the writer."""

    def __init__(self, url: sa.URL) -> None:
        self.url = url
        self.name = urls.display(url)  # for messages: it holds no password
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.path = Path(url.database or "").resolve() if self.is_sqlite else None
        self.engine = _sqlite_engine(self.path) if self.path else postgresql_engine(url)

    @contextmanager
    def begin(self) -> Iterator[sa.Connection]:
        """A transaction that writes, committed if the block ends well. Never nest two."""
        with self.errors(), self.engine.connect() as connection, connection.begin():
            if self.is_sqlite:
                connection.exec_driver_sql("PRAGMA query_only = OFF")
                # A transaction that reads first and asks for the lock later fails without waiting.
                _when_free(lambda: driver(connection).execute("BEGIN IMMEDIATE"))
            else:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = {LOCK_WAIT * 1000:.0f}")
            yield connection

    @contextmanager
    def connect(self) -> Iterator[sa.Connection]:
        """A transaction that only reads, and sees one state of the database throughout."""
        with self.errors(), self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("PRAGMA query_only = ON")
                connection.exec_driver_sql("BEGIN")
            else:
                connection.exec_driver_sql(
                    "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
                )
            yield connection

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Turns the errors of SQLAlchemy and of the driver into ours."""
        driver_error: type[Exception] = self.engine.dialect.loaded_dbapi.Error
        try:
            yield
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, driver_error) as error:
            raise self._translate(error) from error

    def _translate(self, error: Exception) -> DiagError:
        cause = getattr(error, "orig", error)
        code = getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None) or ""
        said = urls.explain(error, self.url)
        if code == "SQLITE_NOTADB":
            return InputError(f"{self.name} is not a SQLite database. Give --db another file.")
        if code in ("SQLITE_FULL", "53100") or code.startswith("SQLITE_IOERR"):
            cure = "The disk may be full: free some space and try again. What was stored is intact."
        elif code.startswith("SQLITE_BUSY") or code == "55P03":
            cure = "Another program is writing to it. Try again when that has finished."
        elif code.startswith("SQLITE_CORRUPT"):
            cure = "The file is damaged. Restore it from a backup."
        elif code.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
            cure = "Check that you may write to the file and to its folder."
        elif not code and not self.is_sqlite:
            cure = "Check that the server runs, and the URL in --db or DIAG_DB."
        else:
            cure = ""
        return StoreError(f"The database {self.name} failed: {said}. {cure}".strip())

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_store(url: str | None = None, *, create: bool = True, migrate: bool = True) -> Store:
    """The store at `url`, else DIAG_DB, else diag.db, migrated to this release.

    A command that only reads passes `create=False`, so that a mistyped name makes no database.
    A backup passes `migrate=False`, since it is what one takes before an upgrade.
    """
    store = Store(_resolve(url))
    try:
        revision = _inspect(store, create)
        if migrate:
            _migrate(store, revision)
    except BaseException:
        store.close()
        raise
    return store


def _resolve(text: str | None) -> sa.URL:
    given_as = "--db" if text else "DIAG_DB"
    url = urls.parse_url(text or os.environ.get("DIAG_DB") or DEFAULT_URL, given_as)
    if url.drivername not in ("sqlite", "sqlite+pysqlite", "postgresql+psycopg"):
        raise InputError(
            f"{given_as}: '{url.drivername}' cannot hold the historian. "
            "Use sqlite:///FILE or postgresql://user:password@host/database."
        )
    if url.get_backend_name() == "sqlite" and (url.host or url.database in (None, "", ":memory:")):
        raise InputError(f"{given_as} names no file. Write it like sqlite:///diag.db.")
    return url


def _inspect(store: Store, create: bool) -> str | None:
    absent = NoHistorian(
        f"There is no historian at {store.name} yet. Fill it with `diag import PLANT DATA` or "
        "`diag run PLANT DATA`, or name another with --db or DIAG_DB."
    )
    if store.path and not create and not store.path.exists():
        raise absent
    if store.path and (store.path.is_dir() or not store.path.parent.is_dir()):
        raise InputError(f"{store.name} cannot be a database. Name a file in a folder that exists.")
    with store.connect() as connection:
        revision = migrations.stored_revision(connection, store.name)
    if revision is None and not create:
        raise absent
    return revision


def _migrate(store: Store, revision: str | None) -> None:
    if store.is_sqlite:
        with store.errors(), closing(store.engine.raw_connection()) as raw:
            raw.cursor().execute("PRAGMA query_only = OFF")
            _when_free(lambda: raw.cursor().execute("PRAGMA journal_mode = WAL").fetchall())
    if revision != migrations.known_revisions()[-1]:
        with store.begin() as connection:
            migrations.upgrade(connection)


def _when_free(action: Callable[[], object]) -> None:
    """Waits for SQLite's lock here, since its own wait is deaf to signals."""
    deadline = time.monotonic() + LOCK_WAIT
    while True:
        try:
            action()
            return
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def _sqlite_engine(path: Path) -> sa.Engine:
    # The driver would begin no transaction for a SELECT or for DDL, so Store begins them all.
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(path)),
        connect_args={"isolation_level": None, "timeout": 5},
        max_overflow=-1,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        connection.execute("PRAGMA page_size = 16384")  # of a new file: a quarter faster to fill
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA cache_size = -32768")  # KiB
        connection.execute("PRAGMA journal_size_limit = 67108864")

    return engine


def postgresql_engine(url: sa.URL) -> sa.Engine:
    # Without these a lost server is waited for until TCP gives up, which can take hours.
    defaults = {"connect_timeout": "10", "keepalives_idle": "30", "tcp_user_timeout": "120000"}
    try:
        return sa.create_engine(
            url.update_query_dict({**defaults, **url.query}),
            isolation_level="READ COMMITTED",
            pool_pre_ping=True,
            hide_parameters=True,
        )
    except ImportError as error:
        raise InputError(
            "PostgreSQL needs its driver: pip install 'plant-diag[postgres]'."
        ) from error


def driver(connection: sa.Connection) -> Any:
    """The sqlite3 or psycopg connection underneath, in the same transaction."""
    return connection.connection.driver_connection


def insert(connection: sa.Connection, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that has `on_conflict_do_update` and `on_conflict_do_nothing`."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)
