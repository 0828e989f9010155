"""The MCP SDKs for Python and TypeScript list and call every tool of `mcp graph`."""

import json

import pytest
from loopback import python

VERSIONS = {"auto": "2026-07-28", "legacy": "2025-11-25"}
PRESETS = "mail.read mail.draft mail.send calendar.read calendar.write files.read profile.read"
BEN = "ben@contoso.onmicrosoft.com"
MAIL = {"to": [BEN], "subject": "Figures", "body": "They are ready."}
HOUR = {"start": "2030-01-07T10:00:00Z", "end": "2030-01-07T11:00:00Z"}

# Each tool, its arguments, and a part of its result.
CALLS = [
    ("search_mail", {"query": "lunch"}, "id: AAMk-lunch="),
    ("read_mail", {"id": "AAMk-lunch="}, "by the station"),
    ("draft_mail", MAIL, "not sent"),
    ("send_mail", MAIL, "is sent"),
    ("list_events", HOUR, "subject: Planning"),
    ("create_event", {"subject": "Retro", "attendees": [BEN], **HOUR}, "invited"),
    ("search_files", {"query": "may"}, "id: 01MAY"),
    ("read_file", {"id": "01MAY"}, "Sales rose in May."),
    ("graph_request", {"method": "GET", "path": "/v1.0/me"}, "ana@contoso"),
]


@pytest.mark.parametrize("mode", VERSIONS)
@pytest.mark.parametrize("sdk", ["python", "typescript"])
def test_every_tool_is_listed_and_works(sdk, mode, signed_in, sandbox, node_script):
    rules = [f"--allow={preset}" for preset in PRESETS.split()]
    server = signed_in.ctl("agent", "add", "aide", "--json", *rules).json()["mcpServers"]["graph"]
    server["env"] = {**signed_in.env, **server["env"]}
    signed_in.ctl("login", "--device-code", "--agent=aide").ok()
    hosts = {
        "python": python("graph_host.py"),
        "typescript": ["node", node_script("programs/graph-host.mjs")],
    }
    calls = [("read_mail", {"id": "a/b"}), *(call[:2] for call in CALLS)]
    seen = signed_in.run(*hosts[sdk], mode, json.dumps(server), json.dumps(calls)).json()

    assert seen["version"] == VERSIONS[mode]
    assert seen["tools"] == [name for name, _, _ in CALLS]
    (refused, why), *results = seen["results"]
    assert refused
    assert "`id`" in why
    for (name, _, part), (is_error, text) in zip(CALLS, results, strict=True):
        assert not is_error, f"{name}: {text}"
        assert part in text, name
    delivered = [(one["to"], one["subject"]) for one in sandbox.control("deliveries")]
    assert delivered == [(BEN, "Figures"), (BEN, "Retro")]
