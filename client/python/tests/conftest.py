"""The real binaries in a scratch home, and a stand-in that answers as it is told."""

import os
import tempfile
from pathlib import Path

import pytest

from support import BINARIES, StandIn, Tenant, running


@pytest.fixture(autouse=True)
def scratch(monkeypatch):
    """A folder that stands for the user's own, with no entraclaw variable inherited."""
    # Not tmp_path, whose names are too long for a socket.
    with tempfile.TemporaryDirectory(prefix="entraclaw-") as folder:
        for name in list(os.environ):
            if name.startswith("ENTRACLAW_") or name.upper().endswith("_PROXY"):
                monkeypatch.delenv(name)
        monkeypatch.setenv("HOME", folder)
        yield Path(folder)


@pytest.fixture
def tenant(scratch, monkeypatch):
    """The sandbox, and a daemon to which Ana has signed in."""
    home = scratch / "home"
    monkeypatch.setenv("ENTRACLAW_HOME", str(home))
    serve = ["serve", "--home", home, "--auto-approve", "--json"]
    with running(BINARIES / "entraclaw-sandbox", *serve) as about:
        made = Tenant(home, about["fixtures"])
        try:
            made.sandbox("sign-in", "--interval", "0")
            made.ctl("login", "--device-code")
            yield made
        finally:
            made.ctl("stop")


@pytest.fixture
def stand_in(scratch):
    server = StandIn(scratch / "stand-in.sock")
    yield server
    server.stop()
