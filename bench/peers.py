"""Times MSAL, with its shared cache file, beside our Python client. Prints one JSON object.

Usage: peers.py AUTHORITY CLIENT_ID [once]
"""

import json
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import msal
from msal_extensions import FilePersistence, PersistedTokenCache

SCOPES = ["User.Read"]


def msal_hit(authority: str, client_id: str) -> Callable[[], object]:
    """Signs in if need be, and returns a function that takes a token from MSAL's cache."""
    cache = PersistedTokenCache(FilePersistence(str(Path.home() / "msal.json")))
    app = msal.PublicClientApplication(
        client_id, authority=authority, token_cache=cache, instance_discovery=False
    )
    if not app.get_accounts():
        app.acquire_token_by_device_flow(app.initiate_device_flow(SCOPES))
    account = app.get_accounts()[0]
    if app.acquire_token_silent(SCOPES, account)["token_source"] != "cache":
        raise RuntimeError("MSAL's cache missed")
    return lambda: app.acquire_token_silent(SCOPES, account)


def new_process() -> tuple[float, float]:
    """Seconds and resident megabytes of a process that takes one token from MSAL's cache."""
    began = time.perf_counter()
    resident = subprocess.check_output([sys.executable, *sys.argv, "once"])
    return time.perf_counter() - began, float(resident)


def main() -> None:
    theirs = msal_hit(sys.argv[1], sys.argv[2])
    if sys.argv[3:] == ["once"]:
        status = Path("/proc/self/status").read_text()
        print(int(status.split("VmRSS:")[1].split()[0]) * 1024 / 1e6)
        return
    # Imported here, so that MSAL's own process does not pay for it.
    from entraclaw_client import Client, TokenSource

    ours = TokenSource(Client(), SCOPES, agent="bench").token
    turns = [[timeit.timeit(hit, number=500) / 500 for hit in (theirs, ours)] for _ in range(50)]
    runs = [new_process() for _ in range(9)]
    columns = [*zip(*turns, strict=True), *zip(*runs, strict=True)]
    names = ["msal", "source", "process", "resident"]
    print(json.dumps(dict(zip(names, map(statistics.median, columns), strict=True))))


if __name__ == "__main__":
    main()
