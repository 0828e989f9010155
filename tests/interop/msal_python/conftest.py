"""MSAL Python, pointed at the sandbox."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import urlsplit

import msal  # type: ignore[import-untyped]
import pytest
import requests

from support import Sandbox


class SandboxSession(requests.Session):
    """Reaches the sandbox and nothing else."""

    def __init__(self, sandbox: Sandbox) -> None:
        super().__init__()
        self.trust_env = False
        self.verify = sandbox.ca_file
        self.sandbox = urlsplit(sandbox.url)

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        url = urlsplit(str(request.url))
        # MSAL drops the authority's port when it looks up a user's realm.
        assert url.netloc in (self.sandbox.netloc, self.sandbox.hostname), request.url
        request.url = url._replace(netloc=self.sandbox.netloc).geturl()
        return super().send(request, **options)


@pytest.fixture
def session(sandbox: Sandbox) -> Iterator[requests.Session]:
    with SandboxSession(sandbox) as made:
        yield made


@pytest.fixture
def app(sandbox: Sandbox, session: requests.Session) -> Callable[..., Any]:
    """Makes an MSAL application: a confidential one if it is given a credential."""

    def make(client_id: str, credential: Any = None, **options: Any) -> Any:
        kind = msal.ConfidentialClientApplication if credential else msal.PublicClientApplication
        options.setdefault("authority", f"{sandbox.url}/{sandbox.fixtures.tenant_domain}")
        return kind(client_id, credential, http_client=session, instance_discovery=False, **options)

    return make
