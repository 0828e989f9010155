"""An MCP host that lists tools and makes the calls given: `graph_host.py MODE SERVER CALLS`."""

import asyncio
import json
import sys

from mcp import Client, StdioServerParameters


async def main(mode: str, server: str, calls: str) -> None:
    async with Client(StdioServerParameters(**json.loads(server)), mode=mode) as client:
        tools = [tool.name for tool in (await client.list_tools()).tools]
        results = []
        for name, arguments in json.loads(calls):
            result = await client.call_tool(name, arguments)
            results.append([result.is_error, result.content[0].text])
        print(json.dumps({"version": client.protocol_version, "tools": tools, "results": results}))


asyncio.run(main(*sys.argv[1:]))
