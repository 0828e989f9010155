"""The m365 CLI signs in as a managed identity, and reaches only what a closed agent may."""

import json

from held import MESSAGES
from internet import GRAPH, OTHER

# One shell for all, since the sign-in is kept in a home that ends with the wall.
SCRIPT = f"""
m365() {{ "$0" "$cli" "$@"; }}
cli=$1
m365 login --authType identity || exit
m365 request --url {MESSAGES} --output json >inbox.json || exit
m365 request --url "{MESSAGES}/$2" --method delete 2>deleted
m365 request --url https://{OTHER}/ --resource https://{GRAPH} 2>other
exit 0
"""


def test_it_lists_the_inbox_and_nothing_else(agent, inbox, internet, node_modules):
    internet.sites[OTHER] = lambda request: (200, "application/json", b"{}")
    agent.readable.append(node_modules)
    cli = node_modules / ".bin" / "m365"
    agent.run("sh", "-c", SCRIPT, agent.tool("node"), cli, inbox[0]["id"]).ok()

    assert json.loads((agent.work / "inbox.json").read_text())["value"] == inbox
    assert "403" in (agent.work / "deleted").read_text()
    assert "ENOTFOUND" in (agent.work / "other").read_text()
    assert [request.method for request in internet.requests] == ["GET"]
    assert internet.asked == {GRAPH}
    assert OTHER in agent.refused()
