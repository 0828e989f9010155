from types import SimpleNamespace

import entraclaw_client as entraclaw
import pytest
from entraclaw_client import Client, TokenSource

from support import TICKETS, failure, token_reply


@pytest.fixture
def clock(monkeypatch):
    """The stand-in's tokens are due at 200, and expire at 300."""
    made = SimpleNamespace(now=100)
    monkeypatch.setattr("entraclaw_client._source.time", lambda: made.now)
    return made


@pytest.fixture
def source(stand_in, clock):
    made = TokenSource(stand_in.client(), "a")
    made.token()
    return made


@pytest.mark.parametrize(("now", "asks"), [(99, True), (100, False), (199, False), (200, True)])
def test_a_token_is_kept_until_refresh_at_unless_the_clock_goes_back(
    now, asks, source, stand_in, clock
):
    clock.now, stand_in.answer = now, token_reply("new")
    assert (source.token().access_token == "new") == asks


@pytest.mark.parametrize("kind", ["unavailable", "throttled", "store_locked"])
def test_an_outage_is_bridged_until_expiry_with_a_try_every_five_seconds(
    kind, source, stand_in, clock
):
    stand_in.answer = failure(kind)
    for clock.now, requests in [(250, 2), (254, 2), (255, 3), (299, 4)]:
        assert source.token().access_token == "s3cret"
        assert len(stand_in.requests) == requests
    clock.now = 300
    with pytest.raises(entraclaw.EntraclawError, match="no"):
        source.token()


def test_a_logout_is_not_bridged(source, stand_in, clock):
    clock.now = 250
    for kind in ["login_required", "unavailable"]:
        stand_in.answer = failure(kind)
        with pytest.raises(entraclaw.EntraclawError) as caught:
            source.token()
        assert caught.value.kind == kind


def test_min_ttl_holds_for_a_kept_token_too(stand_in, clock):
    source = TokenSource(stand_in.client(), "a", min_ttl=150)
    source.token()
    clock.now, stand_in.answer = 150, failure("unavailable")
    with pytest.raises(entraclaw.UnavailableError):
        source.token()


def test_a_refused_token_is_never_served_again(source, stand_in):
    stand_in.answer = failure("unavailable")
    for call in [source.renew, lambda: source.renew("{}"), source.token]:
        with pytest.raises(entraclaw.UnavailableError):
            call()
    asked = {"scopes": ["a"]}
    assert stand_in.requests[1:] == [
        {**asked, "force_refresh": True},
        {**asked, "claims": "{}"},
        asked,
    ]


def test_every_request_has_the_options(stand_in):
    options = {"agent": "r", "account": "u", "tenant": "t", "min_ttl": 9, "cae": True}
    source = TokenSource(stand_in.client(), iter(["a"]), **options)
    source.token()
    source.token()
    assert stand_in.requests == [{"scopes": ["a"], **options}] * 2


def test_with_the_real_daemon_and_without_it(tenant, clock):
    source = TokenSource(Client(), TICKETS, agent="reviewer")
    first = source.token()
    assert source.token() is first
    second = source.renew()
    renewed = source.renew('Bearer realm="", error="invalid_token"')
    assert len({token.access_token for token in (first, second, renewed)}) == 3
    tenant.ctl("stop")
    clock.now = renewed.refresh_at
    assert source.token() is renewed
    clock.now = renewed.expires_at
    with pytest.raises(entraclaw.UnreachableError):
        source.token()
