"""`import` takes the caches that MSAL Python and msal-extensions write."""

import json
import shlex
import subprocess
from pathlib import Path

import msal
import msal_extensions
import pytest

from support import claims, line_from, running

# Only Debian's own Python has the bindings for libsecret: python3-gi and gir1.2-secret-1.
SYSTEM_PYTHON = "/usr/bin/python3"
SAVE = """
import json, sys
from msal_extensions import LibsecretPersistence
LibsecretPersistence(sys.argv[1], **json.loads(sys.argv[2])).save(sys.stdin.read())
"""
BUS = """<busconfig><type>session</type><listen>{}</listen><policy context="default">
<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>"""


def sign_in(sandbox, cache, who="ana", client="client_id"):
    known = vars(sandbox.fixtures)
    app = msal.PublicClientApplication(
        known[client],
        authority=sandbox.authority,
        token_cache=cache,
        http_client=sandbox.session(),
        instance_discovery=False,
    )
    sandbox.control("sign-in", user=known[who], interval=0)
    result = app.acquire_token_by_device_flow(app.initiate_device_flow(["User.Read"]))
    assert "access_token" in result, result
    return app


def serialised(sandbox):
    cache = msal.SerializableTokenCache()
    sign_in(sandbox, cache)
    return cache.serialize()


@pytest.fixture
def keyring(home):
    """An unlocked gnome-keyring, on a bus of the home's own that starts nothing by itself."""
    config = home.scratch / "bus.conf"
    config.write_text(BUS.format(home.env["DBUS_SESSION_BUS_ADDRESS"]))
    env = {**home.env, "XDG_RUNTIME_DIR": str(home.scratch)}
    bus = ["dbus-daemon", f"--config-file={config}", "--nofork", "--print-address"]
    daemon = ["gnome-keyring-daemon", "--foreground", "--unlock", "--components=secrets"]
    with running(bus, env) as started:
        line_from(started)
        with running(daemon, env) as secrets:
            secrets.stdin.write("password")
            secrets.stdin.close()
            store = ("secret-tool", "store", "--label=ready", "ready", "yes")
            while home.run(*store, stdin="yes").code != 0:
                assert secrets.poll() is None
            yield


def test_a_serialised_cache(home, sandbox):
    home.write("token_cache.bin", serialised(sandbox))

    assert home.ctl("import", "--json").json()["imported"] == [sandbox.fixtures.ana]

    seen = sandbox.whoami(home.token("api://tickets/.default", "--agent", "reviewer"))
    assert (seen["kind"], seen["on_behalf_of"]) == ("agent", sandbox.fixtures.ana)


def test_a_persisted_cache_of_two_people_and_two_clients(home, sandbox):
    known, path = sandbox.fixtures, home.scratch / "msal cache.json"
    cache = msal_extensions.PersistedTokenCache(msal_extensions.FilePersistence(str(path)))
    app = sign_in(sandbox, cache)
    sign_in(sandbox, cache, who="ben")
    sign_in(sandbox, cache, client="admin_client_id")
    before = path.read_bytes(), path.stat().st_mtime_ns

    result = home.ctl("import", path, "--json").json()

    assert sorted(result["imported"]) == [known.ana, known.ben]
    other_client, access_tokens = result["skipped"]
    assert known.admin_client_id in other_client["why"]
    assert access_tokens["what"] == "3 access tokens"
    assert claims(home.token("--account", known.ben))["oid"] == known.ben_id
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    [ben] = app.get_accounts(known.ben)
    assert "access_token" in app.acquire_token_silent(["User.Read"], ben, force_refresh=True)
    assert shlex.split(result["remove"]) == ["rm", str(path)]


def test_a_later_login_is_the_same_account(home, sandbox):
    home.write("token_cache.bin", serialised(sandbox))
    home.ctl("import").ok()
    imported = home.ctl("accounts", "--json").json()

    home.ctl("login", "--device-code").ok()

    assert home.ctl("accounts", "--json").json() == imported


@pytest.mark.parametrize(
    "names",
    [{}, {"schema_name": "com.entraclaw.tokencache", "attributes": {"app": "entraclaw"}}],
    ids=["default names", "entraclaw's names"],
)
def test_a_cache_in_libsecret(home, sandbox, keyring, names):
    path = home.path / "token_cache.bin"
    packages = {"PYTHONPATH": str(Path(msal_extensions.__file__).parents[1])}
    command = (SYSTEM_PYTHON, "-c", SAVE, path, json.dumps(names))
    home.run(*command, stdin=serialised(sandbox), env=packages).ok()
    assert path.read_bytes() == b""

    result = home.ctl("import", "--json").json()

    assert (result["imported"], result["source"]) == ([sandbox.fixtures.ana], "the keyring")
    assert claims(home.token())["oid"] == sandbox.fixtures.ana_id
    subprocess.run(["sh", "-c", result["remove"]], env=home.env, check=True)
    assert not path.exists()
    home.write("token_cache.bin", "")
    assert "no keyring entry" in home.ctl("import", "--json").error("bad_request")["message"]


def test_an_empty_file_with_no_keyring(home, sandbox):
    home.write("token_cache.bin", "")

    assert "keyring" in home.ctl("import", "--json").error("store_locked")["message"]
