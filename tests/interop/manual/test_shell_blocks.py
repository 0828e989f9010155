"""The manual's commands, run as they are printed, against the sandbox."""

import json
import re
import shlex
import shutil

import tomllib
import yaml
from blocks import BLOCKS, covers
from reader import configure, shell

from certificates import PASSWORD
from clients.loopback import AKS, TICKETS, Guard, https
from clients.loopback import python as client_program
from support import caller, claims, line_from, running, scratch_home, serve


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
    with sandbox.session() as http:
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
    # The sandbox has no agent `trusted`, but its `assistant` gets the same tokens.
    script = block.text.replace("trusted", "assistant")
    [token] = shell(signed_in, f"{script.strip()} sync {TICKETS}")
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


@covers("docs/calls.md#The command sh")
def test_pages_and_a_download(block, signed_in):
    # The sandbox has no drive.
    script = block.having({"/drive/root:/may.xlsx:/content": "", "$top=100": "$top=2"})
    [listed] = shell(signed_in, script)
    assert len(json.loads(listed)["value"]) == 3
    assert "id" in json.loads((signed_in.scratch / "may.xlsx").read_text())


@covers("docs/calls.md#Calling APIs sh 2")
def test_curl_as_an_agent_that_gets_no_token(block, signed_in, sandbox):
    policy = BLOCKS["docs/rules.md#Policy toml"]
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


@covers("docs/audit.md#The audit trail, and stopping an agent sh")
def test_reading_the_audit_trail(block, signed_in):
    once, following = block.text.splitlines()
    with running(["bash", "-c", f"exec {following}"], signed_in.env) as trail:
        signed_in.token("--agent=reviewer")
        assert json.loads(line_from(trail, "reviewer"))["event"] == "token"
    _, row = shell(signed_in, once)
    assert {"token", "ok", "reviewer"} <= set(row.split())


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
