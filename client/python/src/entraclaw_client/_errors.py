"""One exception for each kind of failure."""

from __future__ import annotations

from typing import Any


class EntraclawError(Exception):
    """Why a call failed. Raised as it is for a kind that only a newer daemon knows."""

    kind: str | None = None
    """The daemon's name for the failure, or `None` if the daemon did not report it."""
    aadsts: int | None = None
    """Entra's error number."""
    correlation_id: str | None = None
    """Finds the request in the tenant's sign-in log."""
    claims: str | None = None
    """A claims challenge, as JSON, that the next sign-in must meet."""
    retry_after: int | None = None
    """Seconds to wait before asking again."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.message = message
        self.hint = hint

    def __str__(self) -> str:
        return f"{self.message} (next: {self.hint})" if self.hint else self.message


class BadRequestError(EntraclawError):
    """The request is wrong."""

    kind = "bad_request"


class LoginRequiredError(EntraclawError):
    """There is no account, or its sign-in has ended."""

    kind = "login_required"


class InteractionRequiredError(EntraclawError):
    """MFA or Conditional Access wants the person."""

    kind = "interaction_required"


class ConsentRequiredError(EntraclawError):
    """The person or an admin must consent."""

    kind = "consent_required"


class InvalidTokenError(EntraclawError):
    """The assertion, the token to validate or a gateway's secret is no good."""

    kind = "invalid_token"


class DeniedError(EntraclawError):
    """The daemon's policy says no."""

    kind = "denied"


class BlockedError(EntraclawError):
    """Entra says no, and signing in will not help."""

    kind = "blocked"


class MisconfiguredError(EntraclawError):
    """A tenant, app, credential or file of the daemon's is wrong."""

    kind = "misconfigured"


class StoreLockedError(EntraclawError):
    """The keyring is locked or out of reach."""

    kind = "store_locked"


class ThrottledError(EntraclawError):
    """Wait for `retry_after` seconds."""

    kind = "throttled"


class UnavailableError(EntraclawError):
    """Entra cannot be reached. The sign-in is kept."""

    kind = "unavailable"


class InternalError(EntraclawError):
    """A fault in entraclaw."""

    kind = "internal"


class UnreachableError(EntraclawError):
    """The daemon could not be reached, or did not answer."""


class ProtocolError(EntraclawError):
    """The answer was not one of the daemon's."""


class EndpointError(EntraclawError):
    """The environment or the arguments do not say where the daemon is."""


CHECK_VARIABLES = "check ENTRACLAW_URL, ENTRACLAW_SECRET, ENTRACLAW_SOCKET and ENTRACLAW_HOME"

_BY_KIND = {error.kind: error for error in EntraclawError.__subclasses__() if error.kind}


def of_kind(kind: str, message: str, hint: str, **details: Any) -> EntraclawError:
    error = _BY_KIND.get(kind, EntraclawError)(message, hint)
    vars(error).update(details, kind=kind)
    return error


def strange(what: str) -> ProtocolError:
    """`what` never quotes the reply, which could hold a token."""
    return ProtocolError(f"the reply is not entraclawd's: {what}", CHECK_VARIABLES)
