"""Signing in with headless Chromium. Screenshots are left in target/interop/screenshots."""

import shutil
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest
from playwright.sync_api import sync_playwright

from support import TARGET

HOSTILE = (
    "<script>document.title='broken'</script><img src=x onerror=alert(1)>"
    '</p><h1>Call 555-0100</h1><a href="/">&amp;</a>'
)


@pytest.fixture(scope="module")
def chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, f"none of {names} is on PATH"
    offline = [
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
    ]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=offline)
        yield browser
        browser.close()


@pytest.fixture
def page(chromium, sandbox):
    sandbox.control("sign-in", approval="manual")
    # Chromium does not know the sandbox's CA.
    options = {"ignore_https_errors": True, "viewport": {"width": 900, "height": 560}}
    with chromium.new_context(**options) as context:
        context.set_default_timeout(120_000)
        yield context.new_page()


def screenshot(page, name):
    page.screenshot(path=TARGET / "interop" / "screenshots" / f"{name}.png")


def choose(page, button):
    page.get_by_role("button", name=button).click()
    page.wait_for_url("http://localhost:*/**")


def last_page(page, heading):
    """Its text, once it has proved to hold our own elements and no others."""
    assert page.title() == f"{heading} · entraclaw"
    assert page.locator("h1").inner_text() == heading
    assert page.locator("script, body :not(small, h1, p)").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    return page.inner_text("body")


def redirect_with(login, **fields):
    """The address that Entra would send the browser to."""
    asked = dict(parse_qsl(urlsplit(login.url).query))
    return f"{asked['redirect_uri']}/?{urlencode({'state': asked['state'], **fields})}"


def test_success(home, sandbox, page):
    ben = sandbox.fixtures.ben
    with home.login("--browser") as login:
        page.goto(login.url)
        screenshot(page, "pick-an-account")
        choose(page, ben)

        assert ben in last_page(page, "Signed in")
        assert login.finish().json()["account"]["username"] == ben
    assert sandbox.whoami(home.token("api://tickets/.default"))["name"] == ben
    screenshot(page, "signed-in")
    page.emulate_media(color_scheme="dark")
    screenshot(page, "signed-in-dark")


def test_the_person_declines(home, page):
    with home.login("--browser") as login:
        page.goto(login.url)
        choose(page, "Cancel")

        assert "AADSTS65004" in last_page(page, "Not signed in")
        assert login.finish().error("consent_required")["aadsts"] == 65004
    assert home.ctl("accounts", "--json").json()["accounts"] == []
    screenshot(page, "declined")


def test_markup_in_the_redirect_is_shown_as_text(home, page):
    with home.login("--browser") as login:
        description = f"AADSTS53003: {HOSTILE} {'w' * 150}"
        page.goto(redirect_with(login, error="access_denied", error_description=description))

        assert HOSTILE in last_page(page, "Not signed in")
        assert login.finish().error("blocked")["aadsts"] == 53003
    screenshot(page, "markup-in-the-redirect")


def test_markup_from_the_token_endpoint_is_shown_as_text(home, sandbox, page):
    refusal = {"error": "invalid_client", "code": 7000218, "description": HOSTILE}
    sandbox.control("fault", kind="oauth-error", **refusal)
    with home.login("--browser") as login:
        page.goto(login.url)
        choose(page, sandbox.fixtures.ana)

        assert HOSTILE in last_page(page, "Not signed in")
        assert login.finish().error("misconfigured")["aadsts"] == 7000218
    screenshot(page, "markup-from-the-token-endpoint")


def test_a_refusal_shows_the_correlation_id_that_its_hint_asks_for(home, page):
    correlation_id = "c0441e1a-0000-4000-8000-000000000001"
    description = (
        "AADSTS53003: Access has been blocked. Trace ID: 74ace000-0000-4000-8000-000000000002 "
        f"Correlation ID: {correlation_id} Timestamp: 2026-01-09 02:02:12Z"
    )
    with home.login("--browser") as login:
        page.goto(redirect_with(login, error="access_denied", error_description=description))

        assert login.finish().error("blocked").get("correlation_id") == correlation_id
        assert correlation_id in last_page(page, "Not signed in")


def test_a_stale_tab_does_not_end_the_sign_in(home, sandbox, page):
    with home.login("--browser") as login:
        page.goto(redirect_with(login, state="of an earlier sign-in", code="old"))
        assert "does not belong" in last_page(page, "Not signed in")
        screenshot(page, "stale-tab")

        page.goto(login.url)
        choose(page, sandbox.fixtures.ana)

        assert sandbox.fixtures.ana in last_page(page, "Signed in")
        login.finish().ok()


def test_device_code_on_the_sandbox_page(home, sandbox, page):
    with home.login("--device-code") as login:
        page.goto(login.url)
        page.get_by_label("Code").fill(login.user_code)
        screenshot(page, "device-code")
        page.get_by_role("button", name=sandbox.fixtures.ben).click()

        assert login.finish().json()["account"]["username"] == sandbox.fixtures.ben
