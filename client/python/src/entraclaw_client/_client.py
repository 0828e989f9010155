"""The blocking client."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable
from typing import Any

from . import _replies
from ._endpoint import Gateway, Local, from_environment
from ._errors import EndpointError
from ._replies import Token
from ._transport import Transport


class Client:
    """A client of the daemon or of a gateway. Threads may share it, and it outlives a `fork`.

    It connects at first need, keeps its connection, and reconnects after the daemon restarts.

    With no arguments it uses `ENTRACLAW_URL` if that is set, else `ENTRACLAW_SOCKET`, else the
    user's own daemon, and never falls back from one to the next. `socket` is a path: on Windows, a
    pipe or a file that names one. `url` and `secret` are those of a gateway on loopback.
    """

    def __init__(
        self,
        *,
        socket: str | os.PathLike[str] | None = None,
        url: str | None = None,
        secret: str | None = None,
    ) -> None:
        endpoint: Local | Gateway
        if url is None and secret is None:
            endpoint = from_environment() if socket is None else Local(socket)
        elif url is not None and socket is None:
            endpoint = Gateway(url, secret or "")
        else:
            raise EndpointError("the arguments conflict", "give `socket`, or `url` and `secret`")
        self._transport = Transport(endpoint)

    def token(
        self,
        scopes: str | Iterable[str],
        *,
        agent: str | None = None,
        account: str | None = None,
        tenant: str | None = None,
        claims: str | None = None,
        min_ttl: float | None = None,
        force_refresh: bool = False,
        cae: bool = False,
    ) -> Token:
        """Gets a token. This never waits for a person.

        Args:
            scopes: Scopes of one resource, or one string of them. A bare name is one of Graph's.
            agent: An entry of `[agents]`. Without one the token is the signed-in person's own,
                or behind a gateway its first agent's.
            account: An account's ID or user name, where the default account is not meant.
            tenant: A tenant's GUID or domain, where the configured one is not meant.
            claims: A claims challenge: JSON, base64, or a whole `WWW-Authenticate` header.
            min_ttl: Seconds for which the token must still be valid.
            force_refresh: Asks Entra although a token is cached. The daemon limits how often.
            cae: Opts in to continuous access evaluation. Only if you pass challenges back.
        """
        fields = _token_fields(scopes, agent, account, tenant, claims, min_ttl, force_refresh, cae)
        return _replies.decode(*self._post("/v1/token", fields), _replies.token)

    def obo(
        self,
        scopes: str | Iterable[str],
        assertion: str,
        *,
        agent: str | None = None,
        account: str | None = None,
        tenant: str | None = None,
        claims: str | None = None,
        min_ttl: float | None = None,
        force_refresh: bool = False,
        cae: bool = False,
    ) -> Token:
        """Exchanges `assertion`, a user's token that this program received, on that user's behalf.

        `agent` acts as `user` and has an `app`. The rest is as for `token`.
        """
        fields = _token_fields(scopes, agent, account, tenant, claims, min_ttl, force_refresh, cae)
        fields["assertion"] = assertion
        return _replies.decode(*self._post("/v1/obo", fields), _replies.token)

    def validate(
        self,
        token: str,
        *,
        agent: str | None = None,
        scopes: str | Iterable[str] = (),
        roles: str | Iterable[str] = (),
    ) -> dict[str, Any]:
        """Checks a token that this program received, and returns its claims.

        Its audience must be `agent`'s app, and it must hold all of `scopes` and `roles`.
        """
        fields = {
            "token": token,
            "agent": agent,
            "scopes": listed(scopes) or None,
            "roles": listed(roles) or None,
        }
        return _replies.decode(*self._post("/v1/validate", fields), _replies.claims)

    def status(self) -> dict[str, Any]:
        """The JSON of `/v1/status`. A gateway shows only `version` and its own `agents`."""
        return _replies.decode(*self._transport.send("GET", "/v1/status", b""), _replies.status)

    def close(self) -> None:
        """Closes the kept connections now. A later call opens another."""
        self._transport.close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self._transport.endpoint}>"

    def _post(self, path: str, fields: dict[str, Any]) -> tuple[int, bytes]:
        # An older daemon refuses a field that it does not know, so unset ones are left out.
        body = json.dumps({name: value for name, value in fields.items() if value is not None})
        return self._transport.send("POST", path, body.encode())


def listed(names: str | Iterable[str]) -> list[str]:
    return names.split() if isinstance(names, str) else list(names)


def _token_fields(
    scopes: str | Iterable[str],
    agent: str | None,
    account: str | None,
    tenant: str | None,
    claims: str | None,
    min_ttl: float | None,
    force_refresh: bool,
    cae: bool,
) -> dict[str, Any]:
    return {
        "scopes": listed(scopes),
        "agent": agent,
        "account": account,
        "tenant": tenant,
        "claims": claims,
        "min_ttl": None if min_ttl is None else math.ceil(min_ttl),
        "force_refresh": force_refresh or None,
        "cae": cae or None,
    }
