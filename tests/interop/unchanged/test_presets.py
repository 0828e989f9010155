"""Under one preset, msgraph-sdk can do that area's work and none of any other area's."""

import sys

import pytest
from held import PROGRAMS
from internet import GRAPH, SHAREPOINT

BEN = "ben@contoso.onmicrosoft.com"
REPORT = "Sales rose in May.\n"

# Written from Microsoft's lists of calls, not from the daemon's table. A number counts the items
# on all pages, and a text is the content. The program's other calls are under no preset.
COVERS = {
    "profile.read": [
        "who am I", "who am I, by ID", ("my photo", "GIF89a"), "profile batch",
    ],
    "people.read": [("people", 2), ("contacts", 2), ("contact folders", 1), "people batch"],
    "mail.read": [
        ("folders", 5), ("folders' delta", 5), ("subfolders", 0), ("inbox", 3),
        ("inbox's delta", 3), ("unread mail", 2), ("search mail", 1), "a mail with attachments",
        "a mail as MIME", ("attachments", 1), "an attachment", "reading batch",
    ],
    "mail.draft": [
        "new draft", "draft a reply", "draft a reply to all", "draft a forward", "attach",
        "attach in parts", "drafting batch", "edit a mail",
    ],
    "mail.manage": [
        "edit a mail", "new folder", "new subfolder", "copy a mail", "filing batch", "move a mail",
        "delete a mail", "purge a mail",
    ],
    "mail.send": ["send", "send a draft", "reply", "reply to all", "forward", "sending batch"],
    "calendar.read": [
        ("calendars", 1), ("events", 5), ("the week", 4), ("the week's delta", 4), "an event",
        ("instances", 0), ("an event's attachments", 0), "who is free", "calendar batch",
    ],
    "calendar.write": [
        "invite", "rename an event", "attach to an event", "accept", "accept tentatively",
        "decline", "booking batch", "cancel", "delete an event",
    ],
    "files.read": [
        "my drive", "its root", ("children", 2), "a file by path", ("download", REPORT),
        ("download by path", REPORT), ("versions", 1), ("the drive's delta", 3),
        ("search files", 1), "files batch",
    ],
    "files.write": [
        "upload", "upload in parts", "make a folder", "copy a file", "rename a file",
        "writing batch", "delete a file",
    ],
    "files.share": ["share", "make a link", "sharing batch", "change a link", "end a link"],
    "chat.read": [
        ("chats", 2), "a chat", ("members", 2), ("chat messages", 2), "a chat message",
        "chats batch",
    ],
    "chat.send": ["say", "quote", "new chat", "saying batch"],
    "tasks.read": [
        ("lists", 1), ("tasks", 2), ("tasks' delta", 2), ("checklist", 1), "tasks batch",
    ],
    "tasks.write": [
        ("lists' delta", 1), "new list", "new task", "new step", "finish a task",
        "planning batch", "delete a task", "delete a list",
    ],
}  # fmt: skip


def new_draft(sandbox) -> str:
    ana = sandbox.fixtures.ana
    claims = {"scp": "Mail.ReadWrite"}
    token = sandbox.control("mint", user=ana, audience=f"https://{GRAPH}", claims=claims)
    with sandbox.session() as session:
        return session.post(
            f"{sandbox.url}/v1.0/me/messages",
            headers={"Authorization": f"Bearer {token}"},
            json={"toRecipients": [{"emailAddress": {"address": BEN}}]},
        ).json()["id"]


def names(*presets: str) -> set[str]:
    calls = (call for preset in presets for call in COVERS[preset])
    return {call if isinstance(call, str) else call[0] for call in calls}


@pytest.fixture(scope="session")
def bytecode(tmp_path_factory):
    """Shared by every run, since compiling the SDK takes longer than the day's work."""
    return tmp_path_factory.mktemp("bytecode")


@pytest.fixture
def day_under(agent, sandbox, bytecode):
    """Runs the day under some rules. Returns what was done, and why the rest was denied."""

    def run(rules: str) -> tuple[dict[str, object], dict[str, str]]:
        facts = sandbox.fixtures
        agent.home.edit('allow = ["GET /v1.0/me/messages"]', rules)
        agent.home.ctl("reload").ok()
        # With no earlier consent, the token has only the scopes that the rules say they need.
        sandbox.control("remove-grant", client=facts.client_id, resource=f"https://{GRAPH}")
        agent.home.ctl("login", "--agent=held", "--device-code").ok()
        agent.writable.append(bytecode)
        python = [sys.executable, "-X", f"pycache_prefix={bytecode}"]
        day = agent.run(*python, PROGRAMS / "graph_day.py", facts.ana_id, new_draft(sandbox)).json()

        # Graph would refuse most calls too, for want of a scope, so each refusal must be ours.
        refused = day["refused"].items()
        assert [
            one for one in refused if one[1]["headers"].get("entraclaw-error") != "denied"
        ] == []
        return day["done"], {name: refusal["text"] for name, refusal in refused}

    return run


@pytest.mark.parametrize("preset", COVERS)
def test_a_preset_allows_its_own_calls_and_denies_all_others(preset, day_under, internet, sandbox):
    sandbox.control("graph", page_size=1)
    done, denied = day_under(f'allow = ["{preset}"]')

    assert {name: denied[name] for name in names(preset) & denied.keys()} == {}
    assert done.keys() == names(preset)
    results = dict(call for call in COVERS[preset] if not isinstance(call, str))
    assert {name: done[name] for name in results} == results
    assert internet.asked == ({GRAPH, SHAREPOINT} if preset == "files.read" else {GRAPH})


def test_recipients_leave_a_day_among_colleagues_alone(day_under, sandbox):
    done, denied = day_under(f'allow = {list(COVERS)}\nrecipients = ["{BEN}"]')

    open_links = {"make a link", "change a link", "sharing batch"}
    stored_in_a_batch = {"sending batch", "booking batch", "saying batch"}
    expected = names(*COVERS) - open_links - stored_in_a_batch
    assert {name: denied[name] for name in expected & denied.keys()} == {}
    assert done.keys() == expected
    assert {delivery["to"] for delivery in sandbox.control("deliveries")} == {BEN}
