"""While a call waits for approval, progress keeps the official SDK's timeout from ending it."""

import json

import pytest

from support import CTL, line_from, running

MAIL = {"to": ["ben@contoso.onmicrosoft.com"], "subject": "Late", "body": "Sorry."}
CALLS = {
    "graph": {"name": "send_mail", "arguments": MAIL},
    "tools": {"name": "close_ticket", "arguments": {"id": 1}},
}


@pytest.mark.parametrize(("api", "mode"), [("graph", "legacy"), ("tools", "auto")])
def test_a_call_outlasts_the_hosts_timeout(api, mode, signed_in, sandbox, node_script):
    home = signed_in
    home.append(
        f'[apis.tools]\nurl = "{sandbox.url}/apis/mcp"\nscopes = ["api://tickets/.default"]\n'
        '[agents.aide]\nacts_as = "user"\n'
        'apis.graph.ask = ["mail.send"]\napis.tools.ask_tools = ["*"]'
    )
    home.ctl("reload").ok()
    home.ctl("login", "--device-code", "--agent=aide").ok()
    server = {"command": str(CTL), "args": ["mcp", api, "--agent=aide"], "env": home.env}
    program = ["node", node_script("programs/patient-host.mjs"), mode]
    with running([*program, json.dumps(server), json.dumps(CALLS[api])], home.env) as host:
        # They come a second apart, so the fourth is past the timeout.
        assert [line_from(host) for _ in range(4)] == ["1", "2", "3", "4"]
        (call,) = home.ctl("approve", "--list", "--json").json()["approvals"]
        home.ctl("approve", call["id"]).ok()
        assert not json.loads(line_from(host, "content")).get("isError")
