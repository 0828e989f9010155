"""The page on MCP, with the official SDK as the host and the sandbox's MCP server."""

import asyncio
import json

import pytest
from blocks import BLOCKS, covers
from mcp import Client, MCPError, StdioServerParameters
from reader import shell

from clients.loopback import TICKETS
from support import CTL


def as_host(home, server, mode, work):
    async def main():
        async with Client(StdioServerParameters(**server, env=home.env), mode=mode) as client:
            return await work(client)

    return asyncio.run(main())


@covers("docs/mcp.md#Tools for Graph sh")
def test_adding_an_agent_prints_an_entry_for_graphs_tools(block, signed_in):
    printed = "\n".join(shell(signed_in, block.having({"assistant": "aide"})))
    entry, _ = json.JSONDecoder().raw_decode(printed, printed.index("\n{") + 1)
    server = entry["mcpServers"]["graph"]
    del server["env"]
    tools = as_host(signed_in, server, "auto", lambda client: client.list_tools()).tools
    names = ["search_mail", "read_mail", "draft_mail", "send_mail", "graph_request"]
    assert [tool.name for tool in tools] == names


@pytest.mark.parametrize("mode", ["auto", "legacy"])
@covers("docs/mcp.md#Set up a bridge json")
def test_setting_up(block, mode, signed_in, sandbox):
    real = {"https://tools.contoso.com/mcp": f"{sandbox.url}/apis/mcp"}
    command = BLOCKS["docs/mcp.md#Set up a bridge sh"].having(real)
    printed = json.loads("".join(shell(signed_in, f"echo y | {command}")))
    # Only a home that is not the usual one brings this.
    del printed["mcpServers"]["tools"]["env"]
    assert printed == json.loads(block.having({"/usr/bin/entraclawctl": str(CTL)}))

    server = printed["mcpServers"]["tools"]
    result = as_host(signed_in, server, mode, lambda client: client.call_tool("whoami"))
    assert json.loads(result.content[0].text)["client"] == sandbox.fixtures.agent_id


@covers("docs/mcp.md#A read-only Work IQ toml")
def test_the_rules_for_work_iq_hide_and_deny_all_else(block, signed_in, sandbox):
    real = {
        "https://workiq.svc.cloud.microsoft/mcp": f"{sandbox.url}/apis/mcp",
        "api://workiq.svc.cloud.microsoft/WorkIQAgent.Ask": TICKETS,
        '"fetch"': '"whoami"',
    }
    signed_in.append(block.having(real))
    signed_in.ctl("reload").ok()

    async def work(client):
        with pytest.raises(MCPError, match="--allow close_ticket"):
            await client.call_tool("close_ticket", {"id": 1})
        return [tool.name for tool in (await client.list_tools()).tools]

    server = {"command": str(CTL), "args": ["mcp", "workiq", "--agent", "reader"]}
    assert as_host(signed_in, server, "auto", work) == ["whoami"]
