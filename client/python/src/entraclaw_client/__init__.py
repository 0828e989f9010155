"""Gets Microsoft Entra access tokens from `entraclawd`, which holds the user's sign-in.

    from entraclaw_client import Client

    token = Client().token("api://tickets/.default", agent="reviewer")

Nothing here starts the daemon or opens a browser.
"""

from ._client import Client
from ._credential import EntraclawCredential
from ._errors import (
    BadRequestError,
    BlockedError,
    ConsentRequiredError,
    DeniedError,
    EndpointError,
    EntraclawError,
    InteractionRequiredError,
    InternalError,
    InvalidTokenError,
    LoginRequiredError,
    MisconfiguredError,
    ProtocolError,
    StoreLockedError,
    ThrottledError,
    UnavailableError,
    UnreachableError,
)
from ._replies import Token
from ._source import TokenSource

__all__ = [
    "BadRequestError",
    "BlockedError",
    "Client",
    "ConsentRequiredError",
    "DeniedError",
    "EndpointError",
    "EntraclawCredential",
    "EntraclawError",
    "InteractionRequiredError",
    "InternalError",
    "InvalidTokenError",
    "LoginRequiredError",
    "MisconfiguredError",
    "ProtocolError",
    "StoreLockedError",
    "ThrottledError",
    "Token",
    "TokenSource",
    "UnavailableError",
    "UnreachableError",
]
