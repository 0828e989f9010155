"""The API's replies, checked and turned into values."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ._errors import EntraclawError, of_kind, strange

T = TypeVar("T")


@dataclass(frozen=True)
class Token:
    """An access token. Its `repr` leaves the token itself out. Times are epoch seconds."""

    access_token: str = field(repr=False)
    """The token. Treat it as opaque."""
    token_type: str
    """`Bearer`."""
    expires_at: int
    """When it stops working."""
    refresh_at: int
    """When a holder should ask again."""
    scopes: tuple[str, ...]
    """The scopes granted, which may be more than those asked for."""
    tenant: str
    """The GUID of the tenant that issued it."""
    account: str | None = None
    """The account's ID, if a signed-in person stands behind the token."""
    cached: bool = False
    """Whether the daemon answered without waiting for Entra."""


def decode(status: int, body: bytes, read: Callable[[dict[str, Any]], T]) -> T:
    """What `read` makes of a success. A failure is raised."""
    try:
        reply = _exactly(dict, json.loads(body))
        if 200 <= status < 300:
            return read(reply)
        error = _failure(_exactly(dict, reply.get("error")))
    except (ValueError, RecursionError):
        # Raised below, so that it carries no parser's exception with the body in it.
        error = strange(f"HTTP {status} with a body that we do not know")
    raise error


def token(reply: dict[str, Any]) -> Token:
    return Token(
        access_token=_exactly(str, reply.get("access_token")),
        token_type=_exactly(str, reply.get("token_type")),
        expires_at=_exactly(int, reply.get("expires_at")),
        refresh_at=_exactly(int, reply.get("refresh_at")),
        scopes=tuple(_exactly(str, scope) for scope in _exactly(list, reply.get("scopes", []))),
        tenant=_exactly(str, reply.get("tenant")),
        account=_optional(str, reply.get("account")),
        cached=_exactly(bool, reply.get("cached", False)),
    )


def claims(reply: dict[str, Any]) -> dict[str, Any]:
    return _exactly(dict, reply.get("claims"))


def status(reply: dict[str, Any]) -> dict[str, Any]:
    _exactly(str, reply.get("version"))
    return reply


def _failure(error: dict[str, Any]) -> EntraclawError:
    return of_kind(
        _exactly(str, error.get("kind")),
        _exactly(str, error.get("message")),
        _exactly(str, error.get("hint", "")),
        aadsts=_optional(int, error.get("aadsts")),
        correlation_id=_optional(str, error.get("correlation_id")),
        claims=_optional(str, error.get("claims")),
        retry_after=_optional(int, error.get("retry_after")),
    )


def _exactly(kind: type[T], value: object) -> T:
    # Not `isinstance`, to which `true` is a number.
    if type(value) is not kind:
        raise ValueError
    return value


def _optional(kind: type[T], value: object) -> T | None:
    return None if value is None else _exactly(kind, value)
