"""An agent that may read the mail and reach one host, and the way to run a program as it."""

from __future__ import annotations

import json
import os
import shutil
import sys
from pathlib import Path

from internet import ALLOWED, GRAPH

from support import CTL, Home, Ran

PROGRAMS = Path(__file__).resolve().parent / "programs"
MESSAGES = f"https://{GRAPH}/v1.0/me/messages"

CONFIG = f"""
[agents.held]
acts_as = "user"
network = "closed"
allow_hosts = ["{ALLOWED}"]

[agents.held.apis.graph]
allow = ["GET /v1.0/me/messages"]
"""

# Real clients call out by default, so none starts until it is known to be held.
GUARD = """
case $IDENTITY_ENDPOINT in http://127.0.0.1:*) ;; *) echo "no identity on loopback"; exit 99; esac
case $HTTPS_PROXY in http://*@127.0.0.1:*) exec "$@"; esac
inside=$(readlink /proc/self/ns/net) && [ "$inside" != "$0" ] && exec "$@"
echo "neither closed nor proxied"; exit 99
"""


class Agent:
    """`work` is its current folder, and the wall also shows `readable` and `writable`."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self.work = home.scratch / "work"
        self.work.mkdir()
        self.readable = [PROGRAMS, Path(sys.prefix), Path(sys.base_prefix)]
        self.writable: list[Path] = []
        self.closed = True

    def proxied(self) -> None:
        self.home.edit('network = "closed"', 'network = "proxied"')
        self.home.ctl("reload").ok()
        self.closed = False

    def run(self, *command: str | Path) -> Ran:
        reads = [f"--read={path}" for path in self.readable if self.closed]
        writes = [f"--write={path}" for path in self.writable if self.closed]
        guard = ["sh", "-c", GUARD, os.readlink("/proc/self/ns/net")]
        held = [CTL, "exec", "--agent=held", *reads, *writes, "--", *guard, *command]
        return self.home.run("env", f"--chdir={self.work}", *held)

    def tool(self, name: str) -> Path:
        """An installed program, which the agent may now read."""
        found = shutil.which(name)
        assert found, f"{name} is not installed"
        path = Path(found).resolve()
        self.readable.append(path.parent)
        return path

    def refused(self) -> set[str]:
        """The hosts that the trail says were refused. It stops the daemon, to have every line."""
        self.home.ctl("stop").ok()
        lines = map(json.loads, self.home.ctl("audit", "--json", "--agent=held").ok().splitlines())
        network = [line for line in lines if line["event"] == "network"]
        return {line["host"] for line in network if line["outcome"] == "denied"}
