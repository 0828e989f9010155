"""The Microsoft 365 Agents SDK's sidecar clients, unmodified, under `exec`."""

import json

import pytest
from loopback import python


@pytest.fixture(params=["python", "node"])
def ask(request, home, sandbox, node_script):
    node = request.param == "node"
    program = ["node", node_script("programs/sidecar.mjs")] if node else python("sidecar.py")

    def run(agents, *calls):
        options = [f"--agent={agent}" for agent in agents.split()]
        return home.ctl("exec", *options, "--", *program, json.dumps(calls)).json()

    return run


def test_each_call_gets_its_identitys_token(ask, sandbox):
    ids = sandbox.fixtures
    healthy, *tokens = ask(
        "service autonomous autonomous-2 teammate",
        ["health"],
        ["app", "api://tickets"],
        ["instance", ids.tenant_id, ids.agent_id],
        ["instance", ids.tenant_id, ids.agent_2_id],
        ["user", ids.tenant_id, ids.agent_id, ids.agent_user],
    )
    assert healthy is True
    assert all(isinstance(token, str) for token in tokens), tokens
    seen = [sandbox.whoami(token) for token in tokens]
    assert [(who["kind"], who["client"]) for who in seen] == [
        ("app", ids.web_id),
        ("agent", ids.agent_id),
        ("agent", ids.agent_2_id),
        ("agent-user", ids.agent_id),
    ]
    assert seen[-1]["oid"] == ids.agent_user_id


def test_an_agent_user_configured_by_object_id(ask, home, sandbox):
    ids = sandbox.fixtures
    home.edit(f'user = "{ids.agent_user}"', f'user = "{ids.agent_user_id}"')
    [token] = ask("teammate", ["user", ids.tenant_id, ids.agent_id, ids.agent_user_id])
    assert sandbox.whoami(token)["name"] == ids.agent_user


def test_what_the_gateway_does_not_serve_is_refused_with_the_reason(ask, sandbox):
    ids = sandbox.fixtures
    blueprint, identity, user, tenant = ask(
        "autonomous teammate",
        ["blueprint", ids.tenant_id, ids.agent_id],
        ["instance", ids.tenant_id, ids.agent_2_id],
        ["user", ids.tenant_id, ids.agent_id, ids.ana],
        ["instance", ids.guest_tenant_id, ids.agent_id],
    )
    assert "never handed out" in blueprint["error"]
    assert "no agent of this gateway" in identity["error"]
    assert "no agent of this gateway" in user["error"]
    assert "tenant" in tenant["error"]
    assert not any(ids.guest_tenant_id in json.dumps(sent) for sent in sandbox.requests())
