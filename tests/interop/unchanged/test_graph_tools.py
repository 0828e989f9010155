"""Codex and Gemini CLI use `mcp graph` in a closed network, set up as the manual says."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from internet import GEMINI, GRAPH, OPENAI
from models import DONE, events

from support import REPO

RULES = ["--allow=mail.read", "--allow=mail.draft", "--ask=mail.send"]


def next_call(results):
    """Finds a mail, drafts a reply and sends it, each with the ID in the result before."""
    found = re.search(r"\bid: ([\w=-]+)", json.dumps(results[-1:]).replace("\\n", " "))
    item = found and found[1]
    calls = [
        ("search_mail", {"query": "lunch"}),
        ("draft_mail", {"reply_to_id": item, "body": "Noon suits me."}),
        ("send_mail", {"draft_id": item}),
    ]
    return next(iter(calls[len(results) :]), None)


def openai(request):
    asked = json.loads(request.body)
    results = [it["output"] for it in asked["input"] if it.get("type") == "function_call_output"]
    turn = f"turn-{len(results)}"
    item = {"type": "message", "role": "assistant"}
    item["content"] = [{"type": "output_text", "text": DONE}]
    if call := next_call(results):
        name, arguments = call
        item = {"type": "function_call", "namespace": "mcp__graph", "name": name, "call_id": turn}
        item["arguments"] = json.dumps(arguments)
    return events(
        {"type": "response.created", "response": {"id": turn}},
        {"type": "response.output_item.done", "item": item},
        {"type": "response.completed", "response": {"id": turn}},
    )


def gemini(request):
    if ":streamGenerateContent" not in request.target:
        return 200, "application/json", b"{}"
    parts = [part for turn in json.loads(request.body)["contents"] for part in turn["parts"]]
    results = [part["functionResponse"]["response"] for part in parts if "functionResponse" in part]
    part = {"text": DONE}
    if call := next_call(results):
        name, arguments = call
        part = {"functionCall": {"name": f"mcp_graph_{name}", "args": arguments}}
    content = {"role": "model", "parts": [part]}
    return events({"candidates": [{"content": content, "finishReason": "STOP"}]})


HOSTS = {
    "codex": {
        "model": openai,
        "host": OPENAI,
        "rule": "POST /v1/responses",
        "key": 'secret_header = "Authorization"\nsecret_env = "CODEX_API_KEY"',
        # Its own sandbox cannot be built inside another, and no one is there to answer its prompts.
        "task": "exec --dangerously-bypass-approvals-and-sandbox --skip-git-repo-check"
        " --model=scripted Answer",
    },
    "gemini": {
        "model": gemini,
        "host": GEMINI,
        "rule": "POST /v1beta/models/*",
        "key": 'secret_header = "x-goog-api-key"\nsecret_env = "GEMINI_API_KEY"',
        "task": "--yolo --skip-trust --model=scripted --prompt=Answer",
    },
}


def line_in_manual(program):
    line = re.search(rf"`({program} mcp add .*?)`", (REPO / "docs/mcp.md").read_text())
    assert line, f"the manual has no line for {program}"
    return line[1].replace("assistant", "held")


def first_waiting(home, run):
    while not (waiting := home.ctl("approve", "--list", "--json").json()["approvals"]):
        assert not run.done(), run.result()
        time.sleep(0.1)
    return waiting[0]


@pytest.mark.parametrize("program", HOSTS)
def test_a_reply_is_sent_after_approval(program, agent, internet, sandbox, node_modules):
    host = HOSTS[program]
    home = agent.home
    internet.sites[host["host"]] = host["model"]
    home.write("model.key", "the-key-of-the-model")
    home.append(
        f'[apis.model]\nurl = "https://{host["host"]}"\nsecret_file = "model.key"\n{host["key"]}\n'
        f'[agents.held.apis.model]\nallow = ["{host["rule"]}"]'
    )
    home.ctl("agent", "allow", "held", *RULES).ok()
    home.ctl("login", "--device-code", "--agent=held").ok()
    agent.readable.append(node_modules)
    define = f'{program}() {{ {agent.tool("node")} {node_modules}/.bin/{program} "$@"; }}'
    script = f"{define}; {line_in_manual(program)} && {program} {host['task']}"

    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(agent.run, "sh", "-c", script)
        call = first_waiting(home, run)
        before = sandbox.control("deliveries")
        home.ctl("approve", call["id"]).ok()
        assert DONE in run.result().ok()

    assert before == []
    reply = {"how": "mail", "to": sandbox.fixtures.ben, "subject": "RE: Lunch on Friday?"}
    assert sandbox.control("deliveries") == [reply]
    assert b"The mail is sent." in internet.received(host["host"])[-1].body
    assert internet.asked == {GRAPH, host["host"]}
