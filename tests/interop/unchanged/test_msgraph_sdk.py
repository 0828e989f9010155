"""msgraph-sdk with DefaultAzureCredential works under rules, at Graph's real address."""

import sys

import pytest
from held import PROGRAMS
from internet import GRAPH


@pytest.mark.parametrize("network", ["closed", "proxied"])
def test_it_lists_the_inbox_and_is_denied_a_delete(network, agent, inbox, internet, sandbox):
    if network == "proxied":
        agent.proxied()
    seen = agent.run(sys.executable, PROGRAMS / "graph_sdk.py").json()

    assert seen["subjects"] == [message["subject"] for message in inbox]
    assert seen["refusal"]["status"] == 403
    assert "DELETE" in seen["refusal"]["text"]
    assert [request.method for request in internet.requests] == ["GET"] * len(inbox)
    assert internet.asked == {GRAPH}
    with sandbox.session() as session:
        stand_in = {"Authorization": f"Bearer {seen['token']}"}
        assert session.get(f"{sandbox.url}/v1.0/me/messages", headers=stand_in).status_code == 401
