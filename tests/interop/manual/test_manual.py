"""The manual's fenced blocks, run as they are printed, against the sandbox.

Every shell and TOML block is parsed. A shell block that no test here runs needs a compiler, a
package index, a service manager, a container engine or a remote host, or is a recipe whose client
../clients tests. tests/manual.rs still gives its `entraclawctl` lines to the real parser, and each
TOML sample to the daemon.
"""

import json
import os
import re
import shlex
import shutil
import socket
import sys
import threading
from pathlib import Path

import jsonschema
import msal
import pytest
import requests
import tomllib
import uvicorn
import yaml
from blocks import BLOCKS, CLAIMED, blocks_in, covers, in_language
from mcp.server.mcpserver import MCPServer
from starlette.datastructures import Headers
from starlette.responses import Response

from certificates import PASSWORD
from clients.loopback import TICKETS, Guard, https
from clients.loopback import python as client_program
from support import BIN, REPO, SANDBOX, claims, line_from, running, scratch_home, serve
from test_store import decrypt, read

AKS = "6dae42f8-4368-4678-94ff-3960e28e3630"
GRAPH = "00000003-0000-0000-c000-000000000000"
VAULT = {"https://vault.azure.net", "cfa8b339-82a2-471a-a3c9-0fc0be7a4093"}

NOT_RUN_HERE = {
    "README.md#Give an agent its tokens rust,no_run": "a doctest of the sandbox crate compiles it",
    "docs/architecture.md#Architecture text": "it is a drawing",
}


@pytest.fixture
def block(request):
    assert request.param in BLOCKS, "the manual no longer has this block"
    return BLOCKS[request.param]


@pytest.fixture
def home(home):
    """A reader's machine: the home is also `~/.entraclaw`, and `python` has the client."""
    (home.scratch / ".entraclaw").symlink_to(home.path)
    home.env.update(
        PATH=os.pathsep.join([str(BIN), str(Path(sys.executable).parent), os.environ["PATH"]]),
        PYTHONPATH=f"{REPO / 'client/python/src'}{os.pathsep}{Path(__file__).parent}",
        PYTHONDONTWRITEBYTECODE="1",
    )
    return home


def shell(home, script, **env):
    """The lines that a script prints. Any command that fails fails the test."""
    return home.run("bash", "-euo", "pipefail", "-c", script, env=env).ok().splitlines()


def python(home, block, then="", under=()):
    """Runs a block in a new process, and `then` after it, to show what the block made."""
    (home.scratch / "snippet.py").write_text(f"{block.text}\n{then}\n", encoding="utf-8")
    return home.run(*under, "python", "snippet.py").ok().strip()


def caller(token):
    """The client that a token was issued to, and the object that it stands for."""
    payload = claims(token)
    return payload.get("azp") or payload["appid"], payload["oid"]


# Every block


def test_every_block_is_covered():
    uncovered = [
        f"{block.page}:{block.line}: {name}"
        for name, block in BLOCKS.items()
        if name not in CLAIMED and name not in NOT_RUN_HERE
    ]
    assert not uncovered, "name each block's language, and add a test that `covers` it"
    assert NOT_RUN_HERE.keys() <= BLOCKS.keys()


def test_no_form_of_block_is_overlooked():
    page = "# A\n```py\n# no heading\n```\n~~~py\n~~~\n## `B`\n1. Run\n   ````\n   ```\n   ````\n"
    assert [(block.name, block.line, block.text) for block in blocks_in("p", page)] == [
        ("p#A py", 2, "# no heading\n"),
        ("p#A py 2", 5, ""),
        ("p#B ", 9, "```\n"),
    ]


@covers(*in_language("sh"))
def test_shell_parses(block, home):
    ran = home.run("bash", "-n", stdin=block.text.replace("<GUID>", "GUID"))
    assert (ran.code, ran.stderr) == (0, "")


@covers(*in_language("toml"))
def test_toml_parses(block):
    assert tomllib.loads(block.text)


# Python


@covers("README.md#Give an agent its tokens python")
def test_python_gets_the_persons_token(block, signed_in, sandbox):
    configure(signed_in, sandbox, "README.md#Give an agent its tokens toml")
    scheme, token = python(signed_in, block, 'print(headers["Authorization"])').split()
    assert (scheme, claims(token)["aud"]) == ("Bearer", GRAPH)
    assert caller(token) == (sandbox.fixtures.client_id, sandbox.fixtures.ana_id)


@covers(
    "client/python/README.md#entraclaw-client python",
    "docs/python.md#The Python client python",
)
def test_python_gets_an_agents_token(block, signed_in, sandbox):
    scheme, token = python(signed_in, block, 'print(headers["Authorization"])').split()
    seen, ids = sandbox.whoami(token), sandbox.fixtures
    assert (scheme, seen["client"], seen["on_behalf_of"]) == ("Bearer", ids.agent_id, ids.ana)


@covers("docs/python.md#TokenSource python")
def test_a_token_source_renews(block, signed_in, sandbox):
    token = python(signed_in, block, "print(token.access_token)")
    sent = [request for request in sandbox.requests() if TICKETS in json.dumps(request)]
    first, second = (request["reply"]["access_token"] for request in sent)
    assert first != second == token
    assert sandbox.whoami(token)["client"] == sandbox.fixtures.agent_id


@covers("docs/python.md#Azure SDKs python")
@pytest.mark.parametrize("under", ["", "entraclawctl exec --agent reviewer --"])
def test_key_vaults_sdk_reads_a_secret(block, under, signed_in, sandbox):
    ids = sandbox.fixtures
    then = f"import vault; vault.stand_in({ids.tenant_id!r}); print(secrets.get_secret('a').value)"
    token = python(signed_in, block, then, under.split())
    assert claims(token)["aud"] in VAULT
    assert caller(token) == (ids.agent_id, ids.ana_id)


@covers("docs/python.md#Errors python")
def test_python_prints_the_hint_until_someone_signs_in(block, home, sandbox):
    home.ctl("start").ok()
    hint = python(home, block)
    assert hint.startswith("entraclawctl login")
    shell(home, hint)
    assert "Mail.Read" in python(home, block, "print(token.scopes)")


@pytest.fixture
def mcp_server(sandbox):
    """The URL of a server with one tool, and its guard."""
    guard, tools = Guard(sandbox, sandbox.fixtures.tickets_id), MCPServer("tools")
    tools.tool(name="close_ticket")(lambda: "closed")
    inner = tools.streamable_http_app()

    async def guarded(scope, receive, send):
        let_in = scope["type"] != "http" or guard.admit(Headers(scope=scope).get("authorization"))
        await (inner if let_in else Response(status_code=401))(scope, receive, send)

    config = uvicorn.Config(guarded, log_level="warning", timeout_graceful_shutdown=1)
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/mcp"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield url, guard
        server.should_exit = True
        thread.join()


@covers("docs/recipes.md#MCP python")
def test_the_mcp_recipe(block, mcp_server, signed_in, sandbox):
    url, guard = mcp_server
    real = {"https://tools.contoso.com/mcp": url, "api://tools/.default": TICKETS}
    signed_in.append(BLOCKS["docs/recipes.md#MCP toml"].having(real))
    signed_in.ctl("reload").ok()
    (signed_in.scratch / "mcp_agent.py").write_text(block.text)
    assert "close_ticket" in shell(signed_in, BLOCKS["docs/recipes.md#MCP sh"].text)[0]
    assert guard.callers() == {(sandbox.fixtures.agent_id, sandbox.fixtures.ana_id)}


# JSON and YAML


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


@covers("docs/recipes.md#kubectl yaml")
def test_the_kubectl_recipe(block, signed_in, sandbox, openssl):
    guard, users = Guard(sandbox, AKS), yaml.safe_load(block.text)["users"]
    with https(openssl, guard, lambda *_: ({}, b"admitted")) as (host, certificate):
        cluster = {"server": f"https://{host}", "certificate-authority": str(certificate)}
        rest = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "contexts": [{"name": "it", "context": {"cluster": "test", "user": users[0]["name"]}}],
            "current-context": "it",
        }
        (signed_in.scratch / "kubeconfig").write_text(block.text + yaml.safe_dump(rest))
        # The server is no cluster, so it has no pods.
        script = BLOCKS["docs/recipes.md#kubectl sh"].having({"get pods": "get --raw /"})
        assert shell(signed_in, script, KUBECONFIG="kubeconfig") == ["admitted"]
    assert guard.callers() == {(sandbox.fixtures.agent_id, sandbox.fixtures.ana_id)}


# Sample output


def assert_shows(sample, output):
    """Each line of the sample is in the output, in the same order."""
    rest = iter(output.splitlines())
    for line in sample.splitlines():
        assert line in rest, f"{line!r} is not where it should be in:\n{output}"


@covers("README.md#entraclaw text")
def test_the_demos_output(block, home):
    assert_shows(block.text, home.run(SANDBOX, "demo").ok())


@covers("docs/import.md#Importing sign-ins from MSAL text")
def test_imports_output(block, home, sandbox):
    ids, cache = sandbox.fixtures, msal.SerializableTokenCache()
    with requests.Session() as http:
        http.trust_env, http.verify = False, sandbox.ca_file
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


# Shell


def configure(home, sandbox, name):
    """Makes a TOML sample the home's only apps and agents, with the sandbox's IDs for its own."""
    ids, sample = sandbox.fixtures, BLOCKS[name].text
    real = [ids.client_id, ids.web_id, ids.web_id, ids.blueprint_id, ids.agent_id]
    sample = re.sub(r"([1-5])\1{7}[-1-5]{28}", lambda found: real[int(found[1]) - 1], sample)
    own = tomllib.loads(sample)
    top = tomllib.loads(home.config.read_text().partition("\n[")[0])
    kept = "".join(f'{key} = "{value}"\n' for key, value in top.items() if key not in own)
    home.write("config.toml", kept + sample)
    home.ctl("start").ok()
    home.ctl("reload").ok()


def pointed_at(sandbox):
    """Options of `init` that keep it from the real cloud and the real keyring."""
    hosts = f"--authority-host {sandbox.url} --graph-host {sandbox.url}"
    return f"{hosts} --ca-file {shlex.quote(sandbox.ca_file)} --key-store file"


@covers("README.md#A real tenant in five minutes sh")
def test_five_minutes(block, sandbox):
    ids = sandbox.fixtures
    real = {"cargo install": ": cargo install", "<GUID>": f"{ids.client_id} {pointed_at(sandbox)}"}
    with scratch_home() as new:
        *before, me = shell(new, block.having(real))
    assert any(line.startswith("Who") and ids.ana in line for line in before)
    assert json.loads(me)["userPrincipalName"] == ids.ana


@covers("docs/provisioning.md#From an empty tenant sh 2")
def test_provisioning_an_empty_tenant(block, home):
    with serve(home, "--empty") as sandbox, scratch_home() as new:
        real = {
            "<GUID>": f"{sandbox.fixtures.admin_client_id} {pointed_at(sandbox)}",
            # No terminal is there to ask on.
            "provision client": "provision client --yes",
            "provision agent": "provision agent --yes",
        }
        token = shell(new, block.having(real))[-1]
        identity = tomllib.loads(new.config.read_text())["agents"]["reviewer"]["identity"]
    assert caller(token) == (identity, sandbox.fixtures.ana_id)


@covers("docs/flows.md#Your own token sh")
def test_your_own_token(block, home, sandbox):
    configure(home, sandbox, "docs/flows.md#Your own token toml")
    token = shell(home, block.text)[-1]
    assert caller(token) == (sandbox.fixtures.client_id, sandbox.fixtures.ana_id)


@covers("docs/flows.md#On-behalf-of sh")
def test_on_behalf_of(block, home, sandbox):
    ids = sandbox.fixtures
    configure(home, sandbox, "docs/flows.md#On-behalf-of toml")
    (home.scratch / "secret.txt").write_text(f"{ids.web_secret}\n")
    assert caller(shell(home, block.text)[-1]) == (ids.web_id, ids.ana_id)

    (home.scratch / "received.jwt").write_text(home.token(ids.web_scope))
    home.ctl("logout").ok()
    [token] = shell(home, BLOCKS["docs/flows.md#On-behalf-of sh 2"].text)
    assert caller(token) == (ids.web_id, ids.ana_id)


@covers("docs/flows.md#Client credentials sh")
def test_client_credentials(block, home, sandbox):
    home.write("worker.pem", (home.path / "web.pem").read_bytes())
    configure(home, sandbox, "docs/flows.md#Client credentials toml")
    [token] = shell(home, block.text)
    assert caller(token)[0] == sandbox.fixtures.web_id
    assert "scp" not in claims(token)


@covers("docs/flows.md#Agent ID sh")
def test_agent_id(block, home, sandbox):
    ids = sandbox.fixtures
    configure(home, sandbox, "docs/flows.md#Agent ID toml")
    assert json.loads(shell(home, block.text)[-1])["id"] == ids.ana_id
    seen = {
        agent: sandbox.whoami(home.token(TICKETS, "--agent", agent))
        for agent in ["reviewer", "autonomous", "teammate"]
    }
    assert [(who["kind"], who["client"], who["on_behalf_of"]) for who in seen.values()] == [
        ("agent", ids.agent_id, ids.ana),
        ("agent", ids.agent_id, None),
        ("agent-user", ids.agent_id, None),
    ]


@covers("docs/flows.md#Claims challenges sh")
def test_a_claims_challenge(block, signed_in, sandbox):
    token = signed_in.token("--api=tickets", "--agent=reviewer")
    with requests.Session() as http:
        http.trust_env, http.verify = False, sandbox.ca_file
        http.headers["Authorization"] = f"Bearer {token}"
        challenge = http.get(f"{sandbox.url}/apis/tickets/sensitive").headers["WWW-Authenticate"]
    refused = signed_in.run("bash", "-c", block.text, env={"WWW_AUTHENTICATE": challenge})
    assert refused.code == 3
    shell(signed_in, refused.stderr.partition("next: ")[2])
    [token] = shell(signed_in, block.text, WWW_AUTHENTICATE=challenge)
    assert sandbox.whoami(token)["acrs"] == ["c1"]


@covers("docs/configuration.md#Credentials sh")
def test_saving_credentials(block, home, sandbox, openssl):
    home.edit('secret_file = "web.secret"', "")
    home.edit('certificate_file = "blueprint.pem"', "")
    (home.scratch / "secret.txt").write_text(sandbox.fixtures.web_secret)
    pem, pfx = home.path / "blueprint.pem", home.scratch / "blueprint.pfx"
    openssl(f"pkcs12 -export -in {pem} -out {pfx} -passout pass:PASSWORD")
    home.run("bash", "-e", "-c", block.text, stdin=PASSWORD).ok()
    assert caller(home.token(TICKETS, "--agent=autonomous"))[0] == sandbox.fixtures.agent_id
    home.ctl("token", "--agent=service", "--json").error("misconfigured")


@covers("README.md#Give an agent its tokens sh", "docs/gateway.md#exec sh")
def test_exec_runs_an_azure_sdk_program(block, signed_in, sandbox):
    ids, program = sandbox.fixtures, client_program("default_credential.py")[1]
    shutil.copy(program, signed_in.scratch / "agent.py")
    [token] = shell(signed_in, block.having({"agent.py": f"agent.py sync {TICKETS}"}))
    client = ids.client_id if block.page == "README.md" else ids.agent_id
    assert caller(token) == (client, ids.ana_id)


@covers("docs/gateway.md#serve sh")
def test_serve(block, signed_in, sandbox):
    home, ids = signed_in, sandbox.fixtures
    on_socket, on_port = block.having({":8401": ":0"}).splitlines()
    with running(["bash", "-c", f"exec {on_socket}"], home.env, merge_stderr=True) as gateway:
        line_from(gateway, "Serving")
        env = {"ENTRACLAW_SOCKET": str(home.scratch / "reviewer.sock")}
        assert caller(home.ctl("token", env=env).ok()) == (ids.agent_id, ids.ana_id)
    with running(["bash", "-c", f"exec {on_port}"], home.env, merge_stderr=True) as gateway:
        env = {
            "ENTRACLAW_URL": re.findall(r"http://127.0.0.1:\d+", line_from(gateway, "Serving"))[0],
            "ENTRACLAW_SECRET": (home.scratch / "reviewer.secret").read_text(),
        }
        assert caller(home.ctl("token", env=env).ok()) == (ids.agent_id, ids.ana_id)


@covers("docs/calls.md#Calling APIs sh")
def test_call(block, signed_in, sandbox):
    # The sandbox's tickets API holds no tickets.
    first, second = block.having({"tickets /tickets": "tickets /echo"}).splitlines()
    assert json.loads(shell(signed_in, first)[0])["id"] == sandbox.fixtures.ana_id
    echoed = json.loads(shell(signed_in, second)[0])
    assert (echoed["method"], json.loads(echoed["body"])) == ("POST", {"title": "Hello"})


@covers("docs/calls.md#Calling APIs sh 2")
def test_curl_as_an_agent_that_gets_no_token(block, signed_in, sandbox):
    policy = BLOCKS["docs/policy.md#Policy toml"]
    signed_in.append(policy.having({"ana@contoso.com": sandbox.fixtures.ana}))
    signed_in.ctl("reload").ok()
    ran = signed_in.ctl("exec", "--agent=triage", "--", "bash", "-c", block.text)
    assert ran.json()["id"] == sandbox.fixtures.ana_id
    signed_in.ctl("token", "--agent=triage", "--json").error("denied")


@covers("docs/sandbox.md#Faults and control sh")
def test_steering_the_sandbox(block, home, sandbox):
    (home.scratch / "try").symlink_to(home.path)
    *setting, clearing = block.text.splitlines()
    shell(home, "\n".join(setting), URL=sandbox.url)
    by_command, by_curl = sandbox.control("faults")
    assert by_command == by_curl
    shell(home, clearing)
    assert sandbox.control("faults") == []


@covers("docs/sandbox.md#Use sh")
def test_trying_the_sandbox(block, home):
    serving, other_terminal = block.text.split("\n\n")
    start = f"cd {shlex.quote(str(home.scratch))} && exec {serving}"
    with running(["bash", "-c", start], home.env, merge_stderr=True) as tenant:
        line_from(tenant, "is running")
        lines = shell(home, f"trap 'entraclawctl stop >&2' EXIT\n{other_terminal}")
    assert json.loads(lines[-1])["name"] == "Agent One"


@covers("docs/audit.md#The audit trail sh")
def test_reading_the_audit_trail(block, signed_in):
    once, following = block.text.splitlines()
    with running(["bash", "-c", f"exec {following}"], signed_in.env) as trail:
        signed_in.token("--agent=reviewer")
        assert json.loads(line_from(trail, "reviewer"))["event"] == "token"
    _, row = shell(signed_in, once)
    assert {"token", "ok", "reviewer"} <= set(row.split())
