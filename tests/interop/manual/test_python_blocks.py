"""The manual's Python, run as it is printed, against the sandbox."""

import json
import socket
import threading

import pytest
import uvicorn
from blocks import BLOCKS, covers
from mcp.server.mcpserver import MCPServer
from reader import configure, python, shell
from starlette.datastructures import Headers
from starlette.responses import Response

from clients.loopback import TICKETS, Guard
from support import caller, claims

GRAPH = "00000003-0000-0000-c000-000000000000"
VAULT = {"https://vault.azure.net", "cfa8b339-82a2-471a-a3c9-0fc0be7a4093"}


@covers("README.md#Give an agent its tokens python")
def test_python_gets_the_persons_token(block, signed_in, sandbox):
    configure(signed_in, sandbox, "README.md#Give an agent its tokens toml")
    scheme, token = python(signed_in, block, 'print(headers["Authorization"])').split()
    assert (scheme, claims(token)["aud"]) == ("Bearer", GRAPH)
    assert caller(token) == (sandbox.fixtures.client_id, sandbox.fixtures.ana_id)


@covers(
    "client/python/README.md#entraclaw-client python",
    "docs/python.md#The Python client python",
)
def test_python_gets_an_agents_token(block, signed_in, sandbox):
    scheme, token = python(signed_in, block, 'print(headers["Authorization"])').split()
    seen, ids = sandbox.whoami(token), sandbox.fixtures
    assert (scheme, seen["client"], seen["on_behalf_of"]) == ("Bearer", ids.agent_id, ids.ana)


@covers("docs/python.md#TokenSource python")
def test_a_token_source_renews(block, signed_in, sandbox):
    token = python(signed_in, block, "print(token.access_token)")
    sent = [request for request in sandbox.requests() if TICKETS in json.dumps(request)]
    first, second = (request["reply"]["access_token"] for request in sent)
    assert first != second == token
    assert sandbox.whoami(token)["client"] == sandbox.fixtures.agent_id


@covers("docs/python.md#Azure SDKs python")
@pytest.mark.parametrize("under", ["", "entraclawctl exec --agent reviewer --"])
def test_key_vaults_sdk_reads_a_secret(block, under, signed_in, sandbox):
    ids = sandbox.fixtures
    then = f"import vault; vault.stand_in({ids.tenant_id!r}); print(secrets.get_secret('a').value)"
    token = python(signed_in, block, then, under.split())
    assert claims(token)["aud"] in VAULT
    assert caller(token) == (ids.agent_id, ids.ana_id)


@covers("docs/python.md#Errors python")
def test_python_prints_the_hint_until_someone_signs_in(block, home, sandbox):
    home.ctl("start").ok()
    hint = python(home, block)
    assert hint.startswith("entraclawctl login")
    shell(home, hint)
    assert "Mail.Read" in python(home, block, "print(token.scopes)")


@pytest.fixture
def mcp_server(sandbox):
    """The URL of a server with one tool, and its guard."""
    guard, tools = Guard(sandbox, sandbox.fixtures.tickets_id), MCPServer("tools")
    tools.tool(name="close_ticket")(lambda: "closed")
    inner = tools.streamable_http_app()

    async def guarded(scope, receive, send):
        let_in = scope["type"] != "http" or guard.admit(Headers(scope=scope).get("authorization"))
        await (inner if let_in else Response(status_code=401))(scope, receive, send)

    config = uvicorn.Config(guarded, log_level="warning", timeout_graceful_shutdown=1)
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/mcp"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield url, guard
        server.should_exit = True
        thread.join()


@covers("docs/recipes.md#MCP python")
def test_the_mcp_recipe(block, mcp_server, signed_in, sandbox):
    url, guard = mcp_server
    real = {"https://tools.contoso.com/mcp": url, "api://tools/.default": TICKETS}
    signed_in.append(BLOCKS["docs/recipes.md#MCP toml"].having(real))
    signed_in.ctl("reload").ok()
    (signed_in.scratch / "mcp_agent.py").write_text(block.text)
    assert "close_ticket" in shell(signed_in, BLOCKS["docs/recipes.md#MCP sh"].text)[0]
    assert guard.callers() == {(sandbox.fixtures.agent_id, sandbox.fixtures.ana_id)}
