"""A PostgreSQL cluster of the tests' own, on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def throwaway_cluster(certificate=None):
    """With a certificate of trustme's, it takes connections by TLS only."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    if not found:
        pytest.skip("PostgreSQL's server is not installed: initdb was not found")
    # PostgreSQL refuses to run as root.
    user = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [Path(found).resolve().with_name(program), "-D", "data", *arguments]
            subprocess.run(
                command, cwd=folder, user=user, check=True, timeout=90, capture_output=True
            )

        port = free_port()
        options = (
            f"-p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off"
        )
        run("initdb", "-U", "pvbed", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        if certificate:
            key = Path(folder, "data", "server.pem")
            certificate.private_key_and_cert_chain_pem.write_to_path(key)
            key.chmod(0o600)
            if user:
                shutil.chown(key, user)
            Path(folder, "data", "pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 trust\n")
            options += " -c ssl=on -c ssl_cert_file=server.pem -c ssl_key_file=server.pem"
        run("pg_ctl", "-w", "-l", "log", "-o", options, "start")
        try:
            yield f"postgresql://pvbed@127.0.0.1:{port}"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


def new_database(cluster, template="template1"):
    import psycopg

    name = f"test_{uuid.uuid4().hex}"
    with psycopg.connect(f"{cluster}/postgres", autocommit=True, connect_timeout=30) as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
    return f"{cluster}/{name}"
