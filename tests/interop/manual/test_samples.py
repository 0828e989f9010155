"""The manual's sample replies and output, held against what the programs give."""

import json

import jsonschema
import msal
from blocks import BLOCKS, covers
from reader import shell

from clients.loopback import TICKETS
from support import REPO, SANDBOX
from test_store import decrypt, read


def shape(value):
    """A JSON value with only its keys and types."""
    if isinstance(value, dict):
        return {key: shape(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return sorted({json.dumps(shape(item), sort_keys=True) for item in value})
    return type(value).__name__


def assert_like_the_reply(block, schema, reply):
    sample = json.loads(block.text)
    assert shape(sample) == shape(json.loads(reply))
    components = json.loads((REPO / "docs/openapi.json").read_bytes())["components"]
    jsonschema.validate(
        sample, {"$ref": f"#/components/schemas/{schema}", "components": components}
    )


@covers("docs/api.md#POST /v1/token json")
def test_the_sample_token_is_what_the_sample_request_gets(block, signed_in):
    [reply] = shell(signed_in, BLOCKS["docs/api.md#The API sh"].text)
    assert_like_the_reply(block, "Token", reply)
    assert json.loads(block.text)["scopes"] == json.loads(reply)["scopes"]


@covers("docs/api.md#Accounts json")
def test_the_sample_accounts(block, signed_in):
    assert_like_the_reply(block, "Accounts", signed_in.ctl("accounts", "--json").ok())


@covers("docs/api.md#Errors json")
def test_the_sample_error(block, signed_in):
    ran, sample = signed_in.ctl("token", "Calendars.Read", "--json"), json.loads(block.text)
    assert_like_the_reply(block, "Failure", ran.stdout)
    error = ran.error(sample["error"]["kind"])
    assert (error["hint"], error["aadsts"]) == (sample["error"]["hint"], sample["error"]["aadsts"])


@covers("docs/store.md#Format json")
def test_the_sample_store(block, home, sandbox):
    home.edit('secret_file = "web.secret"', "")
    home.edit('certificate_file = "blueprint.pem"', "")
    home.ctl("login", "--device-code").ok()
    home.ctl("credential", "set", "web", stdin=sandbox.fixtures.web_secret).ok()
    home.ctl("credential", "set", "blueprint", "--certificate", home.path / "blueprint.pem").ok()
    assert shape(json.loads(block.text)) == shape(decrypt(home, *read(home)))


def assert_shows(sample, output):
    """Each line of the sample is in the output, in the same order."""
    rest = iter(output.splitlines())
    for line in sample.splitlines():
        assert line in rest, f"{line!r} is not where it should be in:\n{output}"


@covers("README.md#Try it with no tenant text")
def test_the_demos_output(block, home):
    assert_shows(block.text, home.run(SANDBOX, "demo").ok())


@covers("docs/import.md#Importing sign-ins from MSAL text")
def test_imports_output(block, home, sandbox):
    ids, cache = sandbox.fixtures, msal.SerializableTokenCache()
    with sandbox.session() as http:
        app = msal.PublicClientApplication(
            ids.client_id,
            authority=sandbox.authority,
            token_cache=cache,
            http_client=http,
            instance_discovery=False,
        )
        app.acquire_token_by_device_flow(app.initiate_device_flow(["User.Read"]))
        app.acquire_token_silent([TICKETS], app.get_accounts()[0])
    home.write("token_cache.bin", cache.serialize())
    real = {"ana@contoso.com": ids.ana, "/home/ana/.entraclaw": str(home.path)}
    command, *output = block.having(real).splitlines()
    assert shell(home, f"{command.removeprefix('$ ')} 2>&1") == output


@covers("docs/troubleshooting.md#Troubleshooting text")
def test_doctors_output(block, signed_in):
    (signed_in.path / "web.secret").chmod(0o644)
    status = signed_in.ctl("status", "--json").json()
    real = {
        "/home/ana/.entraclaw": str(signed_in.path),
        "0.1.0, pid 4242": f"{status['version']}, pid {status['pid']}",
    }
    assert_shows(block.having(real), signed_in.ctl("doctor").stdout)
