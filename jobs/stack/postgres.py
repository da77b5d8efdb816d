"""One PostgreSQL server, with passwords, on loopback only."""

import os
import pwd
import shutil
import signal
import subprocess
from collections.abc import Mapping
from pathlib import Path

import psycopg
from psycopg import sql

from jobs.settings import private_folder, write_private
from jobs.stack.daemon import LOOPBACK, Daemon
from jobs.stack.downloads import run_tool
from jobs.stack.postgres_binaries import Binaries
from schemas.errors import Refusal
from sinks.timescale.database import BI_ROLE, connect, migrate, value

OWNER = DATABASE = "varledger"


def url(port: int, user: str, password: str = "", database: str = DATABASE) -> str:
    return f"postgresql://{user}{':' if password else ''}{password}@{LOOPBACK}:{port}/{database}"


class Postgres:
    def __init__(self, home: Path) -> None:
        self.folder, self.daemon = home / "postgres", Daemon(home, "postgres")
        self.data = self.folder / "data"

    def start(self, binaries: Binaries, port: int, password: str, extra: Mapping[str, str] | None = None) -> None:
        private_folder(self.folder)
        as_owner = self._unprivileged(binaries)
        if not self.data.exists():
            self._initialise(binaries, as_owner, password)
        options = {
            "port": str(port),
            "listen_addresses": LOOPBACK,
            "unix_socket_directories": "",
            "dynamic_shared_memory_type": "mmap",
            "jit": "off",
            "shared_buffers": "512MB",
            "work_mem": "64MB",
            "max_wal_size": "4GB",
            "max_locks_per_transaction": "512",
            "log_min_error_statement": "panic",
            **(
                {"shared_preload_libraries": "timescaledb", "timescaledb.telemetry_level": "off"}
                if binaries.timescale
                else {}
            ),
            **(extra or {}),
        }
        flags = [part for name, setting in options.items() for part in ("-c", f"{name}={setting}")]
        self.daemon.start([*as_owner, binaries.folder / "postgres", "-D", self.data, *flags])

    def _unprivileged(self, binaries: Binaries) -> list[str]:
        """PostgreSQL does not run as root. Under root it runs as `nobody`, allowed through root's private folders."""
        if os.geteuid() != 0:
            return []
        nobody = pwd.getpwnam("nobody")
        os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
        switch = ["setpriv", f"--reuid={nobody.pw_uid}", f"--regid={nobody.pw_gid}", "--clear-groups"]
        # The narrower capability first. Containers usually have only the wider one.
        for capability in ("dac_read_search", "dac_override") if shutil.which("setpriv") else ():
            prefix = [
                *switch,
                "--securebits=+no_setuid_fixup",
                f"--inh-caps=+{capability}",
                f"--ambient-caps=+{capability}",
            ]
            probe = [*prefix, "ls", str(self.folder), str(binaries.folder)]
            if subprocess.run(probe, capture_output=True, check=False).returncode == 0:
                return prefix
        raise Refusal("PostgreSQL does not run as root, and setpriv cannot switch user here", "Run as an ordinary user")

    def _initialise(self, binaries: Binaries, as_owner: list[str], password: str) -> None:
        draft, secret = self.folder / "new", self.folder / "password"
        shutil.rmtree(draft, ignore_errors=True)
        write_private(secret, password)
        os.chown(secret, self.folder.stat().st_uid, self.folder.stat().st_gid)
        options = [f"--username={OWNER}", f"--pwfile={secret}", "--auth=scram-sha-256", "--encoding=UTF8", "--locale=C"]
        try:
            command: list[str | Path] = [*as_owner, binaries.folder / "initdb", *options, "--no-sync", draft]
            run_tool(command, "cannot create the database's folder", f"Check {self.folder}", cwd=Path("/"))
        finally:
            secret.unlink()
        draft.rename(self.data)

    def prepare(self, port: int, password: str, bi_password: str) -> None:
        """Waits for the server, then makes sure of the database, its views and the BI login."""
        maintenance = url(port, OWNER, password, "postgres")

        def answers() -> bool:
            try:
                connect(maintenance).close()
            except psycopg.OperationalError:
                return False
            return True

        self.daemon.wait_until(answers)
        with connect(maintenance) as connection:
            if not value(connection, "SELECT count(*) FROM pg_database WHERE datname = %s", DATABASE):
                connection.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(DATABASE)))
        with connect(url(port, OWNER, password)) as connection:
            migrate(connection)
            connection.execute(
                sql.SQL(
                    "REVOKE ALL ON DATABASE {0}, postgres, template1 FROM PUBLIC; "
                    "GRANT CONNECT ON DATABASE {0} TO {1}; "
                    "ALTER ROLE {1} LOGIN PASSWORD {2}"
                ).format(sql.Identifier(DATABASE), sql.Identifier(BI_ROLE), bi_password)
            )

    def stop(self) -> None:
        self.daemon.stop(signal.SIGINT)
