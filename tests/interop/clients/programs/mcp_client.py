"""Calls tools in one MCP session, and prints their results: `mcp_client.py MODE TOOL...`."""

import asyncio
import json
import os
import sys

import httpx2
from mcp import Client
from mcp.client.streamable_http import streamable_http_client


async def main(mode: str, *tools: str) -> None:
    url = f"{os.environ['ENTRACLAW_URL']}/v1/apis/tools"
    headers = {"Authorization": f"Bearer {os.environ['ENTRACLAW_SECRET']}"}
    async with (
        httpx2.AsyncClient(headers=headers, timeout=None) as http,
        Client(streamable_http_client(url, http_client=http), mode=mode) as client,
    ):
        results = [await client.call_tool(tool) for tool in tools]
    print(json.dumps([json.loads(result.content[0].text) for result in results]))


asyncio.run(main(*sys.argv[1:]))
