"""A PostgreSQL server with PostGIS, on loopback, that lasts as long as a block."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

# The user `keeper` needs a password. The others are trusted.
_ACCESS = "host all keeper 127.0.0.1/32 scram-sha-256\nhost all all 127.0.0.1/32 trust\n"


def programs():
    """The folder of the server's programs, or None if there is no server with PostGIS."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True), shutil.which("initdb")]
    for folder in (Path(each).resolve().parent for each in found if each):
        shared = [Path("/usr/share/postgresql", folder.parent.name), folder.parent / "share"]
        if any((place / "extension" / "postgis.control").exists() for place in shared):
            return folder
    return None


@contextmanager
def running_server(*, durable=False):
    """Gives the port. The database `postgres` has PostGIS, and its user `postgres` needs no password."""
    folder = programs()
    user = "postgres" if getattr(os, "geteuid", lambda: 1)() == 0 else None  # the server refuses to run as root
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix="epagis-server-") as home:

        def run(program, *arguments):
            subprocess.run([folder / program, *arguments], cwd=home, user=user, check=True, stdout=subprocess.DEVNULL)

        if user:
            shutil.chown(home, user)
        run("initdb", "-D", "data", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        Path(home, "data", "pg_hba.conf").write_text(_ACCESS)
        settings = f"-p {port} -h 127.0.0.1 -k ''" + ("" if durable else " -c fsync=off")
        run("pg_ctl", "-D", "data", "-l", "log", "-o", settings, "--wait", "start")
        try:
            run("psql", "-Xq", f"postgresql://postgres@127.0.0.1:{port}/postgres", "-c", "CREATE EXTENSION postgis")
            yield port
        finally:
            run("pg_ctl", "-D", "data", "-m", "immediate", "stop")
