"""Our EntraclawCredential in azure-core's own pipelines, under `exec`."""

import json

import pytest
from loopback import python

from support import CTL, REPO, line_from, running


@pytest.fixture(params=["sync", "async"])
def call(request, signed_in, sandbox):
    program = [*python("pipeline.py"), request.param, f"{sandbox.url}/apis/tickets/"]
    env = {
        **signed_in.env,
        "PYTHONPATH": str(REPO / "client" / "python" / "src"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    with running([CTL, "exec", "--agent=assistant", "--", *program, sandbox.ca_file], env) as agent:

        def send(path):
            print(path, file=agent.stdin, flush=True)
            return json.loads(line_from(agent))

        yield send


def test_a_challenge_for_a_revoked_token_is_met_with_no_person(call, sandbox):
    assert call("whoami")["name"] == sandbox.fixtures.ana
    sandbox.control("revoke-access-tokens")
    sandbox.control("reset-journal")
    assert call("whoami")["name"] == sandbox.fixtures.ana
    [renewal] = sandbox.requests()
    assert "nbf" in json.dumps(renewal)
    assert "cp1" in json.dumps(renewal)


def test_a_step_up_challenge_reaches_the_person_and_is_then_met(call, signed_in):
    refused = call("sensitive")
    assert refused["error"] == "interaction_required"
    signed_in.ctl("login", "--device-code", "--claims", refused["claims"]).ok()
    met = call("sensitive")
    assert (met["status"], met["acrs"]) == (200, ["c1"])
