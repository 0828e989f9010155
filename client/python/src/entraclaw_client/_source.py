"""One token, kept in the process until its `refresh_at`."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

# The wall clock, because a monotonic one can stand still while a laptop sleeps.
from time import time

from ._client import Client, listed
from ._errors import (
    EntraclawError,
    StoreLockedError,
    ThrottledError,
    UnavailableError,
    UnreachableError,
)
from ._replies import Token

_WILL_PASS = (UnreachableError, StoreLockedError, ThrottledError, UnavailableError)
# Seconds between tries while the daemon or Entra is away.
_PAUSE = 5


class TokenSource:
    """Keeps one token, and asks the daemon again only at the token's `refresh_at`.

    If the daemon or Entra is away then, it serves the token that it has for as long as that is
    valid. A logout or a change of policy reaches a source at that same moment, and no sooner.
    Threads may share it. The arguments are those of `Client.token`.
    """

    def __init__(
        self,
        client: Client,
        scopes: str | Iterable[str],
        *,
        agent: str | None = None,
        account: str | None = None,
        tenant: str | None = None,
        min_ttl: float | None = None,
        cae: bool = False,
    ) -> None:
        self._ask = partial(
            client.token,
            listed(scopes),
            agent=agent,
            account=account,
            tenant=tenant,
            min_ttl=min_ttl,
            cae=cae,
        )
        self._min_ttl = min_ttl or 0
        # When it came, when to ask again, and the token. Replaced whole, so it needs no lock.
        self._held: tuple[float, float, Token] | None = None

    def token(self) -> Token:
        """The current token."""
        held = self._held
        if held is not None and held[0] <= time() < held[1]:
            return held[2]
        return self._fetch()

    def renew(self, claims: str | None = None) -> Token:
        """Replaces a token that an API refused.

        `claims` is its challenge or its whole `WWW-Authenticate` header, if it sent one.
        """
        self._held = None
        claims = claims if claims and _demands_claims(claims) else None
        return self._keep(self._ask(claims=claims, force_refresh=not claims))

    def _fetch(self) -> Token:
        try:
            return self._keep(self._ask())
        except EntraclawError as error:
            held, now = self._held, time()
            if held is not None and isinstance(error, _WILL_PASS):
                received_at, _, token = held
                if received_at <= now < (end := self._usable_until(token)):
                    self._held = (received_at, min(now + _PAUSE, end), token)
                    return token
            self._held = None
            raise

    def _keep(self, token: Token) -> Token:
        self._held = (time(), float(min(token.refresh_at, self._usable_until(token))), token)
        return token

    def _usable_until(self, token: Token) -> float:
        return token.expires_at - self._min_ttl


def _demands_claims(challenge: str) -> bool:
    """An ordinary 401's header demands none, and the daemon would refuse it as a challenge."""
    text = challenge.strip().lower()
    is_header = "bearer" in text and not text.startswith("{")
    return "claims" in text if is_header else bool(text)
