"""The credential for the Azure SDKs' `aio` clients."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from typing import Any

from . import _credential
from ._client import Client

__all__ = ["EntraclawCredential"]


class EntraclawCredential:
    """`entraclaw_client.EntraclawCredential` for asyncio. It waits in the loop's thread pool."""

    def __init__(
        self,
        *,
        agent: str | None = None,
        account: str | None = None,
        tenant: str | None = None,
        client: Client | None = None,
    ) -> None:
        self._blocking = _credential.EntraclawCredential(
            agent=agent, account=account, tenant=tenant, client=client
        )

    async def get_token(
        self,
        *scopes: str,
        claims: str | None = None,
        tenant_id: str | None = None,
        enable_cae: bool = False,
        **_: Any,
    ) -> Any:
        """azure-core's `AsyncTokenCredential`."""
        get = self._blocking.get_token
        return await asyncio.to_thread(
            get, *scopes, claims=claims, tenant_id=tenant_id, enable_cae=enable_cae
        )

    async def get_token_info(self, *scopes: str, options: Mapping[str, Any] | None = None) -> Any:
        """azure-core's `AsyncSupportsTokenInfo`."""
        return await asyncio.to_thread(self._blocking.get_token_info, *scopes, options=options)

    async def close(self) -> None:
        """Closes the kept connections now."""
        self._blocking.close()

    async def __aenter__(self) -> EntraclawCredential:
        return self

    async def __aexit__(
        self, exc_type: object = None, exc_value: object = None, traceback: object = None
    ) -> None:
        await self.close()
