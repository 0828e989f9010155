"""The credentials alone. tests/interop puts them in azure-core's own pipelines."""

import asyncio
import threading

import pytest
from entraclaw_client import EntraclawCredential, aio

from support import TICKETS, payload, token_reply

OPTIONS = {"claims": "{}", "tenant_id": "asked", "enable_cae": True, "unknown": 1}


@pytest.mark.parametrize("kind", [EntraclawCredential, aio.EntraclawCredential])
def test_what_the_sdk_asks_is_passed_on(kind, stand_in):
    def result(value):
        return asyncio.run(value) if asyncio.iscoroutine(value) else value

    credential = kind(agent="r", account="u", tenant="own", client=stand_in.client())
    assert tuple(result(credential.get_token("a", "b", **OPTIONS))) == ("s3cret", 300)
    info = result(credential.get_token_info("a", "b", options=OPTIONS))
    assert (info.token, info.expires_on, info.refresh_on) == ("s3cret", 300, 200)
    result(credential.get_token("a", "b"))
    result(credential.get_token_info("a", "b"))
    plain = {"scopes": ["a", "b"], "agent": "r", "account": "u", "tenant": "own"}
    full = {**plain, "tenant": "asked", "claims": "{}", "cae": True}
    assert stand_in.requests == [full, full, plain, plain]


def test_each_gets_its_agents_token(tenant):
    async def get():
        async with aio.EntraclawCredential(agent="autonomous-2") as credential:
            return await credential.get_token(TICKETS)

    assert payload(asyncio.run(get()).token)["azp"] == tenant.ids["agent_2_id"]
    with EntraclawCredential(agent="autonomous") as credential:
        assert payload(credential.get_token(TICKETS).token)["azp"] == tenant.ids["agent_id"]


def test_the_loop_runs_while_the_daemon_is_asked(stand_in):
    async def get():
        loop, ran = asyncio.get_running_loop(), threading.Event()

        def answer(connection):
            loop.call_soon_threadsafe(ran.set)
            ran.wait()
            connection.sendall(token_reply())

        stand_in.answer = answer
        return await aio.EntraclawCredential(client=stand_in.client()).get_token_info("a")

    assert asyncio.run(get()).token == "s3cret"
