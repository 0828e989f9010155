//! `mcp` and `api add`, against the sandbox's MCP server and Graph. `tests/interop` has the real SDKs.

mod api_add;
mod bridge;
mod graph;
mod graph_replies;
mod habits;
mod host;
mod recovery;
mod rules;
