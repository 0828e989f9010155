"""Calls an API through azure-core's pipeline: `pipeline.py sync|async URL CA_FILE`.

For each line of stdin it makes one call, and prints the reply or our exception as a line of JSON.
"""

import asyncio
import json
import sys

from azure.core import AsyncPipelineClient, PipelineClient
from azure.core.pipeline import policies
from azure.core.rest import HttpRequest
from entraclaw_client import EntraclawCredential, EntraclawError, aio

SCOPE = "api://tickets/.default"
mode, url, ca_file = sys.argv[1:]


def report(error: BaseException) -> None:
    # azure-core wraps what a credential raises in answer to a challenge.
    ours = next(e for e in (error, error.__context__) if isinstance(e, EntraclawError))
    print(json.dumps({"error": ours.kind, "claims": ours.claims}), flush=True)


def blocking() -> None:
    policy = policies.BearerTokenCredentialPolicy(EntraclawCredential(), SCOPE, enable_cae=True)
    with PipelineClient(url, policies=[policy], connection_verify=ca_file) as client:
        for path in sys.stdin:
            try:
                reply = client.send_request(HttpRequest("GET", url + path.strip()))
                print(json.dumps({"status": reply.status_code, **reply.json()}), flush=True)
            except Exception as error:
                report(error)


async def asynchronous() -> None:
    credential = aio.EntraclawCredential()
    policy = policies.AsyncBearerTokenCredentialPolicy(credential, SCOPE, enable_cae=True)
    async with AsyncPipelineClient(url, policies=[policy], connection_verify=ca_file) as client:
        for path in sys.stdin:
            try:
                reply = await client.send_request(HttpRequest("GET", url + path.strip()))
                print(json.dumps({"status": reply.status_code, **reply.json()}), flush=True)
            except Exception as error:
                report(error)


if mode == "async":
    asyncio.run(asynchronous())
else:
    blocking()
