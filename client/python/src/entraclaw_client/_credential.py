"""A credential for the Azure SDKs, which look for methods and not for a base class."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ._client import Client
from ._replies import Token


class AccessToken(NamedTuple):
    """Has the shape of azure-core's."""

    token: str
    expires_on: int

    def __repr__(self) -> str:
        return f"AccessToken(expires_on={self.expires_on})"


@dataclass
class AccessTokenInfo:
    """Has the shape of azure-core's."""

    token: str = field(repr=False)
    expires_on: int
    token_type: str
    refresh_on: int


class EntraclawCredential:
    """Gives an Azure SDK's client the tokens of `agent`, or of the signed-in person.

    It passes on the SDK's claims challenge, its tenant and its opt-in to continuous access
    evaluation. Failures are `EntraclawError`s, so a chain of credentials stops here and does not
    go on to another identity. The arguments are those of `Client.token`.
    """

    def __init__(
        self,
        *,
        agent: str | None = None,
        account: str | None = None,
        tenant: str | None = None,
        client: Client | None = None,
    ) -> None:
        self._agent, self._account, self._tenant = agent, account, tenant
        self._client = client or Client()

    # Both return `Any`, because azure-core's protocols name its own classes, which we cannot.
    def get_token(
        self,
        *scopes: str,
        claims: str | None = None,
        tenant_id: str | None = None,
        enable_cae: bool = False,
        **_: Any,
    ) -> Any:
        """azure-core's `TokenCredential`: the result has `token` and `expires_on`."""
        token = self._token(scopes, claims, tenant_id, enable_cae)
        return AccessToken(token.access_token, token.expires_at)

    def get_token_info(self, *scopes: str, options: Mapping[str, Any] | None = None) -> Any:
        """azure-core's `SupportsTokenInfo`: the result also has `token_type` and `refresh_on`."""
        get = (options or {}).get
        token = self._token(scopes, get("claims"), get("tenant_id"), bool(get("enable_cae")))
        return AccessTokenInfo(
            token.access_token, token.expires_at, token.token_type, token.refresh_at
        )

    def close(self) -> None:
        """Closes the kept connections now."""
        self._client.close()

    def __enter__(self) -> EntraclawCredential:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _token(
        self, scopes: tuple[str, ...], claims: str | None, tenant: str | None, cae: bool
    ) -> Token:
        return self._client.token(
            scopes,
            agent=self._agent,
            account=self._account,
            tenant=tenant or self._tenant,
            claims=claims or None,
            cae=cae,
        )
