"""kubectl, with `token --format kubectl` as its credential plugin."""

import json

import pytest
from loopback import AKS, Guard, https


@pytest.fixture(params=["v1", "v1beta1"])
def guard(request, home, sandbox, openssl):
    """Of an API server that the home's kubeconfig names."""

    def answer(_, claims):
        return {"Content-Type": "application/json"}, json.dumps({"oid": claims["oid"]}).encode()

    made = Guard(sandbox, AKS)
    with https(openssl, made, answer) as (host, certificate):
        plugin = {
            "apiVersion": f"client.authentication.k8s.io/{request.param}",
            "command": "entraclawctl",
            "args": ["token", f"{AKS}/.default", "--format", "kubectl"],
            "interactiveMode": "Never",
        }
        cluster = {"server": f"https://{host}", "certificate-authority": str(certificate)}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"exec": plugin}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        path = home.scratch / "kubeconfig"
        path.write_text(json.dumps(config))
        home.env["KUBECONFIG"] = str(path)
        yield made


def test_one_kubeconfig_serves_each_agent_its_own_token(guard, home, sandbox):
    ids = sandbox.fixtures
    for agent, expected in [("teammate", ids.agent_user_id), ("autonomous-2", ids.agent_2_id)]:
        ran = home.ctl("exec", "--agent", agent, "--", "kubectl", "get", "--raw", "/whoami")
        assert ran.json() == {"oid": expected}
    assert guard.callers() == {(ids.agent_id, ids.agent_user_id), (ids.agent_2_id, ids.agent_2_id)}


def test_with_no_sign_in_kubectl_shows_what_to_do(guard, home):
    ran = home.ctl("exec", "--agent=reviewer", "--", "kubectl", "get", "--raw", "/whoami")
    assert ran.code != 0
    assert "entraclawctl login" in ran.stderr
    assert guard.callers() == set()
