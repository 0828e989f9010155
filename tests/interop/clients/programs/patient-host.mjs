// Calls a tool with a timeout of 3 s that progress resets: `patient-host.mjs MODE SERVER CALL`.
// It prints each value of progress, and then the result.
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";

const [mode, server, call] = process.argv.slice(2);
const client = new Client({ name: "host", version: "1" }, { versionNegotiation: { mode } });
await client.connect(new StdioClientTransport(JSON.parse(server)));
const result = await client.callTool(JSON.parse(call), {
  timeout: 3000,
  resetTimeoutOnProgress: true,
  onprogress: ({ progress }) => console.log(progress),
});
console.log(JSON.stringify(result));
await client.close();
