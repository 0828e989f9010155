// An MCP host that lists tools and makes the calls given: `graph-host.mjs MODE SERVER CALLS`.
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";

const [mode, server, calls] = process.argv.slice(2);
const client = new Client({ name: "host", version: "1" }, { versionNegotiation: { mode } });
await client.connect(new StdioClientTransport(JSON.parse(server)));

const tools = (await client.listTools()).tools.map((tool) => tool.name);
const results = [];
for (const [name, args] of JSON.parse(calls)) {
  const result = await client.callTool({ name, arguments: args });
  results.push([result.isError, result.content[0].text]);
}
console.log(JSON.stringify({ version: client.getNegotiatedProtocolVersion(), tools, results }));
await client.close();
