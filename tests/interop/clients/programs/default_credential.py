"""Prints the token that DefaultAzureCredential gets: `default_credential.py sync|async SCOPE`."""

import asyncio
import os
import sys

import azure.identity
import azure.identity.aio


async def get_async(scope: str) -> str:
    async with azure.identity.aio.DefaultAzureCredential() as credential:
        return (await credential.get_token(scope)).token


# With no endpoint, the SDK would ask the machine's metadata service.
if not os.environ.get("IDENTITY_ENDPOINT", "").startswith("http://127.0.0.1:"):
    sys.exit("IDENTITY_ENDPOINT is not on loopback")
if not os.environ.get("IDENTITY_HEADER"):
    sys.exit("IDENTITY_HEADER is not set")

mode, scope = sys.argv[1:]
if mode == "async":
    print(asyncio.run(get_async(scope)))
else:
    print(azure.identity.DefaultAzureCredential().get_token(scope).token)
