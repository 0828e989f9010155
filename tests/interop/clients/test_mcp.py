"""The MCP SDK's client, through `/v1/apis`, to an MCP server that refuses expired tokens."""

import asyncio
import json
import socket
import threading
import time

import pytest
import uvicorn
from loopback import TICKETS, Guard, python
from mcp.server.mcpserver import Context, MCPServer
from starlette.datastructures import Headers
from starlette.responses import Response

from support import claims


def application(guard):
    server = MCPServer("tools")

    def caller(context):
        return claims(context.request_context.request.headers["authorization"])

    @server.tool()
    def whoami(context: Context) -> str:
        return json.dumps(caller(context))

    @server.tool()
    async def outlive_the_token(context: Context) -> str:
        while time.time() <= caller(context)["exp"]:
            await asyncio.sleep(0.1)
        return json.dumps(caller(context))

    inner = server.streamable_http_app()

    async def guarded(scope, receive, send):
        refused = scope["type"] == "http" and not guard.admit(
            Headers(scope=scope).get("authorization")
        )
        await (Response(status_code=401) if refused else inner)(scope, receive, send)

    return guarded


@pytest.fixture
def guard(home, sandbox):
    """Of an MCP server that is the entry `tools` of [apis]."""
    made = Guard(sandbox, sandbox.fixtures.tickets_id)
    config = uvicorn.Config(application(made), log_level="warning", timeout_graceful_shutdown=1)
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/mcp"
        home.append(f'[apis.tools]\nurl = "{url}"\nscopes = ["{TICKETS}"]')
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield made
        server.should_exit = True
        thread.join()


# `legacy` is the protocol with a handshake, a session ID and a standing event stream.
@pytest.mark.parametrize("mode", ["auto", "legacy"])
def test_a_session_outlives_its_token_and_never_holds_one(mode, guard, home, sandbox):
    home.edit("[agents.reviewer]\n", "[agents.reviewer]\nhand_out_tokens = false\n")
    home.ctl("login", "--device-code").ok()
    sandbox.control("fault", kind="lifetime", seconds=8, resource="api://tickets")

    program = [*python("mcp_client.py"), mode, "outlive_the_token", "whoami"]
    before, after = home.ctl("exec", "--agent=reviewer", "--", *program).json()
    assert after["exp"] > before["exp"]
    assert guard.callers() == {(sandbox.fixtures.agent_id, sandbox.fixtures.ana_id)}
    first = next(iter(guard.admitted))
    assert guard.admit(f"Bearer {first}") is None

    asking = ["entraclawctl", "token", "--api=tools", "--json"]
    home.ctl("exec", "--agent=reviewer", "--", *asking).error("denied")
