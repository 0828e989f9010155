"""The client against the real daemon."""

import copy
import pickle
import select
from concurrent.futures import ThreadPoolExecutor

import entraclaw_client as entraclaw
import pytest
from entraclaw_client import Client

from support import TICKETS, payload


def test_the_persons_token(tenant):
    client = Client()
    token = client.token("User.Read Mail.Read")
    assert payload(token.access_token)["oid"] == tenant.ids["ana_id"]
    assert token.account == f"{tenant.ids['ana_id']}.{tenant.ids['tenant_id']}"
    assert (token.tenant, token.token_type) == (tenant.ids["tenant_id"], "Bearer")
    assert {"User.Read", "Mail.Read"} <= set(token.scopes)
    assert token.refresh_at < token.expires_at
    again = client.token(scope for scope in ["Mail.Read", "User.Read"])
    assert (again.access_token, again.cached) == (token.access_token, True)


def test_an_agents_token(tenant):
    token = Client().token([TICKETS], agent="autonomous-2")
    assert payload(token.access_token)["azp"] == tenant.ids["agent_2_id"]
    assert token.account is None


def test_each_option_reaches_the_daemon(tenant):
    client, ids = Client(), tenant.ids
    first = client.token(TICKETS)
    assert client.token(TICKETS, force_refresh=True).access_token != first.access_token
    assert payload(client.token(TICKETS, cae=True).access_token)["xms_cc"] == ["cp1"]
    assert client.token("User.Read", tenant=ids["guest_tenant_domain"]).tenant != first.tenant
    with pytest.raises(entraclaw.LoginRequiredError):
        client.token(TICKETS, account=ids["ben"])
    with pytest.raises(entraclaw.BadRequestError, match="min_ttl"):
        client.token(TICKETS, min_ttl=7200.5)
    with pytest.raises(entraclaw.BadRequestError, match="claims"):
        client.token(TICKETS, claims="not a challenge")


def test_a_received_token_is_validated_and_exchanged(tenant):
    client, ids = Client(), tenant.ids
    received = tenant.mint(ids["web_id"], "--user", ids["ben"])
    assert client.validate(received, agent="middle")["oid"] == ids["ben_id"]
    exchanged = payload(client.obo(TICKETS, received, agent="middle").access_token)
    assert (exchanged["oid"], exchanged["azp"]) == (ids["ben_id"], ids["web_id"])
    for demand in [{"scopes": "Not.Held"}, {"roles": ["Not.Held"]}]:
        with pytest.raises(entraclaw.EntraclawError, match=r"Not\.Held"):
            client.validate(received, agent="middle", **demand)
    with pytest.raises(entraclaw.InvalidTokenError):
        client.obo(TICKETS, "not a token", agent="middle")


def test_status(tenant):
    status = Client().status()
    assert status["version"] == tenant.ctl("--version").split()[-1]
    assert [account["username"] for account in status["accounts"]] == [tenant.ids["ana"]]


def test_a_failure_carries_what_entra_said_even_to_another_process(tenant):
    tenant.sandbox("fault", "require-mfa", "--resource", "api://tickets")
    with pytest.raises(entraclaw.InteractionRequiredError) as caught:
        Client().token(TICKETS)
    for error in [caught.value, pickle.loads(pickle.dumps(caught.value))]:
        assert (error.kind, error.aadsts) == ("interaction_required", 50076)
        assert "access_token" in error.claims
        assert error.correlation_id
        assert "entraclawctl login" in error.hint
        assert str(error) == f"{error.message} (next: {error.hint})"


def test_throttling_says_how_long(tenant):
    tenant.sandbox("fault", "throttle", "300")
    with pytest.raises(entraclaw.ThrottledError) as caught:
        Client().token(TICKETS)
    assert 0 < caught.value.retry_after <= 300


def test_a_request_over_the_limit_gets_the_daemons_refusal(tenant):
    client = Client()
    with pytest.raises(entraclaw.BadRequestError):
        client.obo(TICKETS, "x" * (8 << 20), agent="middle")
    assert client.token(TICKETS)


def test_a_restart_goes_unnoticed(tenant):
    client = Client()
    before = client.status()["pid"]
    tenant.ctl("stop")
    tenant.ctl("start")
    assert client.status()["pid"] != before
    assert payload(client.token(TICKETS).access_token)["oid"] == tenant.ids["ana_id"]


def test_calls_made_during_a_restart_wait_for_it(tenant, monkeypatch):
    client = Client()
    before = client.status()["pid"]
    tenant.ctl("stop")
    monkeypatch.setattr("entraclaw_client._transport.time.sleep", lambda _: tenant.ctl("start"))
    assert client.status()["pid"] != before


def test_a_stopped_daemon_is_not_started(tenant):
    client = Client()
    client.status()
    tenant.ctl("stop")
    with pytest.raises(entraclaw.UnreachableError, match="not running") as caught:
        client.token(TICKETS)
    assert (caught.value.kind, caught.value.hint) == (None, "entraclawctl start")
    assert not (tenant.home / "daemon.sock").exists()


def test_a_connection_that_the_daemon_found_idle_is_replaced(tenant):
    client = Client()
    first = client.token(TICKETS)
    [kept] = client._transport._idle
    assert select.select([kept._stream], [], [], 100)[0], "the daemon never hung up"
    assert client.token(TICKETS).access_token == first.access_token


def test_threads_each_get_their_own_answer(tenant):
    client = Client()
    resources = [f"api://resource-{number % 16}" for number in range(800)]
    expected = {name: client.token(f"{name}/.default").access_token for name in set(resources)}
    assert len(set(expected.values())) == 16
    with ThreadPoolExecutor(32) as pool:
        tokens = pool.map(lambda name: client.token(f"{name}/.default").access_token, resources)
        assert list(tokens) == [expected[name] for name in resources]


def test_a_client_in_use_can_be_copied_and_pickled(tenant):
    with Client() as client:
        token = client.token(TICKETS).access_token
        for other in [copy.deepcopy(client), pickle.loads(pickle.dumps(client))]:
            assert other.token(TICKETS).access_token == token
    assert client.token(TICKETS).access_token == token
