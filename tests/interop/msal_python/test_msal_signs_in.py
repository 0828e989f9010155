"""MSAL takes the sandbox for Entra, so the sandbox does not merely agree with our daemon."""

SCOPES = ["api://tickets/Tickets.Read"]


def sign_in(client, scopes=SCOPES):
    return client.acquire_token_by_device_flow(client.initiate_device_flow(scopes))


def test_msal_signs_in_and_renews(app, sandbox):
    known = sandbox.fixtures
    client = app(known.client_id)
    first = sign_in(client)
    [account] = client.get_accounts()

    cached = client.acquire_token_silent(SCOPES, account)
    renewed = client.acquire_token_silent(SCOPES, account, force_refresh=True)

    assert account["username"] == known.ana
    assert account["home_account_id"] == f"{known.ana_id}.{known.tenant_id}"
    assert cached["access_token"] == first["access_token"] != renewed["access_token"]
    assert sandbox.whoami(renewed["access_token"])["name"] == known.ana
    assert sandbox.control("counters")["grants"] == {"device_code": 1, "refresh_token": 1}


def test_msal_understands_a_revoked_sign_in(app, sandbox):
    client = app(sandbox.fixtures.client_id)
    sign_in(client)
    sandbox.control("revoke-sign-ins", user=sandbox.fixtures.ana)

    [account] = client.get_accounts()
    result = client.acquire_token_silent_with_error(SCOPES, account, force_refresh=True)

    assert (result["error"], result["error_codes"]) == ("invalid_grant", [50173])


def test_msal_meets_a_claims_challenge(app, sandbox):
    client = app(sandbox.fixtures.client_id)
    sign_in(client, ["User.Read"])
    sandbox.control("fault", kind="require-mfa", resource="api://tickets")

    refused = client.acquire_token_silent_with_error(SCOPES, client.get_accounts()[0])
    flow = client.initiate_device_flow(SCOPES, claims_challenge=refused["claims"])
    met = client.acquire_token_by_device_flow(flow, claims_challenge=refused["claims"])

    assert refused["error_codes"] == [50076]
    assert sandbox.whoami(met["access_token"])["name"] == sandbox.fixtures.ana
