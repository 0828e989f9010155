"""Models that follow a script: each runs some shell commands in turn, and then says DONE."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from internet import Reply, Request

DONE = "The task is done."


def events(*items: Any) -> Reply:
    stream = "".join(f"data: {json.dumps(item)}\n\n" for item in items)
    return 200, "text/event-stream", stream.encode()


class Model:
    """`results` is what the agent last said that the commands had printed."""

    def __init__(self, commands: Sequence[str]) -> None:
        self.commands = commands
        self.results: list[str] = []

    def next_command(self) -> str | None:
        return next(iter(self.commands[len(self.results) :]), None)


class OpenAi(Model):
    def __call__(self, request: Request) -> Reply:
        if request.target != "/v1/responses":
            return 200, "application/json", b"{}"
        said = json.loads(request.body)["input"]
        self.results = [it["output"] for it in said if it.get("type") == "function_call_output"]
        turn = f"turn-{len(self.results)}"
        if command := self.next_command():
            arguments = json.dumps({"cmd": command, "yield_time_ms": 30_000})
            item = {"type": "function_call", "name": "exec_command", "arguments": arguments}
            item["call_id"] = turn
        else:
            text = {"type": "output_text", "text": DONE}
            item = {"type": "message", "role": "assistant", "content": [text]}
        return events(
            {"type": "response.created", "response": {"id": turn}},
            {"type": "response.output_item.done", "item": item},
            {"type": "response.completed", "response": {"id": turn}},
        )


class Gemini(Model):
    def __call__(self, request: Request) -> Reply:
        if ":streamGenerateContent" not in request.target:
            return 200, "application/json", b"{}"
        parts = [part for turn in json.loads(request.body)["contents"] for part in turn["parts"]]
        answers = [part["functionResponse"] for part in parts if "functionResponse" in part]
        self.results = [answer["response"].get("output", str(answer)) for answer in answers]
        if command := self.next_command():
            part = {"functionCall": {"name": "run_shell_command", "args": {"command": command}}}
        else:
            part = {"text": DONE}
        content = {"role": "model", "parts": [part]}
        return events({"candidates": [{"content": content, "finishReason": "STOP"}]})
