"""The daemon against oidc-provider, a certified OpenID server that knows nothing of Entra."""

import fcntl
import os
import re
import signal

import pytest
import requests

from support import line_from, running

PUBLIC = "11111111-1111-4111-8111-111111111111"
CONFIDENTIAL = "22222222-2222-4222-8222-222222222222"
READ = "api://tickets/Tickets.Read"
DEFAULT = "api://tickets/.default"


class Provider:
    def __init__(self, origin, browser):
        self.origin, self.issuer = origin, f"{origin}/provider.example/v2.0"
        self.browser = browser

    def grants(self, grant_type):
        listed = self.browser.get(f"{self.origin}/grants").json()
        return [grant for grant in listed if grant["grant_type"] == grant_type]

    def owner(self, token):
        reply = self.browser.get(f"{self.issuer}/me", headers={"Authorization": f"Bearer {token}"})
        return reply.json()["preferred_username"]

    def enter_code(self, login):
        page = self.browser.get(login.url).text
        xsrf = re.search(r'name="xsrf" value="([^"]+)"', page)[1]
        form = {"xsrf": xsrf, "user_code": login.user_code, "confirm": "yes"}
        self.browser.post(login.url, form).raise_for_status()

    def open_link(self, login):
        page = self.browser.get(login.url)
        assert "Signed in" in page.text


@pytest.fixture
def provider(home, node_script, openssl):
    command = ["node", node_script("provider.mjs"), openssl.folder / "cert.pem"]
    with running(command, home.env) as process, requests.Session() as browser:
        browser.trust_env = False
        origin = line_from(process, "http://127.0.0.1:")
        home.write("app.pem", openssl.read("cert.pem", "key.pem"))
        config = f"""
            tenant = "provider.example"
            client_id = "{PUBLIC}"
            authority_host = "{origin}"
            graph_host = "{origin}"
            key_store = "file"

            [apps.web]
            client_id = "{CONFIDENTIAL}"
            certificate_file = "app.pem"

            [agents.service]
            acts_as = "self"
            app = "web"
        """
        home.write("config.toml", config)
        yield Provider(origin, browser)


def crash(home):
    os.kill(home.ctl("status", "--json").json()["pid"], signal.SIGKILL)
    with (home.path / "daemon.lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)


@pytest.mark.parametrize("way", ["device code", "browser", "browser, redeemed by a certificate"])
def test_a_sign_in_lasts_through_rotation_and_restarts(home, provider, way):
    if "certificate" in way:
        home.edit(f'client_id = "{PUBLIC}"', 'login_app = "web"')
    method, approve = (
        ("--browser", provider.open_link)
        if "browser" in way
        else ("--device-code", provider.enter_code)
    )
    with home.login(method, "--scope", READ) as login:
        approve(login)
        assert login.finish().json()["account"]["username"] == "ana@provider.example"

    tokens = [home.token(READ, "--force-refresh") for _ in range(2)]
    home.ctl("stop").ok()
    tokens.append(home.token(READ))
    crash(home)
    tokens.append(home.token(READ))

    assert len(set(tokens)) == 4
    assert {provider.owner(token) for token in tokens} == {"ana@provider.example"}
    renewals = provider.grants("refresh_token")
    assert [renewal["error"] for renewal in renewals] == [None] * 4
    sent = [renewal["refresh_token"] for renewal in renewals]
    assert len(set(sent)) == 4
    assert sent[1:] == [renewal["reply"]["refresh_token"] for renewal in renewals[:-1]]


def test_a_sign_in_that_the_provider_has_ended_needs_a_login(home, provider):
    with home.login("--browser", "--scope", READ) as login:
        provider.open_link(login)
        login.finish().ok()
    home.token(READ, "--force-refresh")

    # This also shows that the provider does refuse a refresh token that has been used.
    [used] = provider.grants("refresh_token")
    again = {name: used[name] for name in ("grant_type", "client_id", "refresh_token")}
    assert provider.browser.post(f"{provider.issuer}/token", again).status_code == 400

    home.ctl("stop").ok()
    error = home.ctl("token", READ, "--json").error("login_required")
    assert error["hint"].startswith("entraclawctl login")


def test_each_request_has_a_certificate_assertion_of_its_own(home, provider):
    # The provider refuses an assertion that it has seen.
    tokens = [home.token(DEFAULT, "--agent", "service", "--force-refresh") for _ in range(2)]

    grants = provider.grants("client_credentials")
    assert [grant["reply"]["access_token"] for grant in grants] == tokens
    assert grants[0]["client_assertion"] != grants[1]["client_assertion"]


def test_another_certificate_is_refused(home, provider, openssl):
    home.write("app.pem", openssl.read("ca.pem", "ca.key"))

    home.ctl("token", DEFAULT, "--agent", "service", "--json").error("misconfigured")

    assert [grant["error"] for grant in provider.grants("client_credentials")] == ["invalid_client"]
