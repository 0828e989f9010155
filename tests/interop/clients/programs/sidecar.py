"""Makes the Agents SDK's calls that argv[1] lists, and prints what each gave."""

import asyncio
import json
import os
import sys

from microsoft_agents.authentication.entra_auth_sidecar import SidecarAuth
from microsoft_agents.hosting.core import AgentAuthConfiguration

SCOPES = ["api://tickets/.default"]


async def main() -> None:
    auth = SidecarAuth(AgentAuthConfiguration(scopes=SCOPES))

    async def instance(tenant: str, identity: str) -> str:
        return (await auth.get_agentic_instance_token(tenant, identity))[0]

    calls = {
        "health": auth.is_healthy,
        "app": lambda resource: auth.get_access_token(resource, [f"{resource}/.default"]),
        "blueprint": auth.get_agentic_application_token,
        "instance": instance,
        "user": lambda *who: auth.get_agentic_user_token(*who, SCOPES),
    }
    results = []
    for name, *arguments in json.loads(sys.argv[1]):
        try:
            results.append(await calls[name](*arguments))
        except Exception as error:
            results.append({"error": str(error)})
    await auth.close()
    print(json.dumps(results))


# With no URL, the SDK would try a well-known port.
if not os.environ.get("SIDECAR_URL", "").startswith("http://127.0.0.1:"):
    sys.exit("SIDECAR_URL is not on loopback")
asyncio.run(main())
