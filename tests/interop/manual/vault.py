"""Answers for Key Vault inside the process, so that its SDK sends nothing to the network.

The SDK checks a challenge against the vault's host name, which rules out a server on loopback.
"""

import io
import json

import requests.adapters
import urllib3


def stand_in(tenant: str) -> None:
    """From now on, the value of every secret is the token that it was asked for with."""

    def send(adapter, request, **_):
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        challenge = (
            f'Bearer authorization="https://login.example.invalid/{tenant}",'
            ' resource="https://vault.azure.net"'
        )
        secret = {"id": request.url.partition("?")[0], "value": token}
        reply = urllib3.HTTPResponse(
            io.BytesIO(json.dumps(secret).encode() if token else b""),
            {"Content-Type": "application/json"} if token else {"WWW-Authenticate": challenge},
            200 if token else 401,
            preload_content=False,
        )
        return adapter.build_response(request, reply)

    requests.adapters.HTTPAdapter.send = send
