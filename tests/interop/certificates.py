"""Certificates and keys, written by the openssl command."""

from __future__ import annotations

import shlex
import subprocess
from pathlib import Path

PASSWORD = "pass w0rd+/%&="


class Openssl:
    """A folder with `cert.pem` and `key.pem`, issued by `ca.pem`, which has `ca.key`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        new = "req -x509 -newkey rsa:2048 -nodes -days 90"
        self(f"{new} -subj /CN=ca -keyout ca.key -out ca.pem")
        self(f"{new} -subj /CN=app -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key")

    def __call__(self, arguments: str) -> bytes:
        """Its stdout. `pass:PASSWORD` among the arguments passes the constant of that name."""
        words = [
            word.replace("pass:PASSWORD", f"pass:{PASSWORD}") for word in shlex.split(arguments)
        ]
        done = subprocess.run(["openssl", *words], cwd=self.folder, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    def read(self, *names: str) -> bytes:
        return b"".join((self.folder / name).read_bytes() for name in names)

    def pfx(self, options: str) -> bytes:
        return self(f"pkcs12 -export -in cert.pem -inkey key.pem {options}")
