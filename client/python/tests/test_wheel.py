import json
import sys

from support import PROJECT, TICKETS, payload, run

USE = f"""
import json
from importlib import metadata, resources
import entraclaw_client, entraclaw_client.aio

print(json.dumps({{
    "file": entraclaw_client.__file__,
    "typed": resources.files(entraclaw_client).joinpath("py.typed").is_file(),
    "version": metadata.version("entraclaw-client"),
    "token": entraclaw_client.Client().token({TICKETS!r}).access_token,
}}))
"""


def test_the_wheel_works_alone_outside_the_checkout(tenant, scratch):
    # This builds the wheel from the source archive, so it checks that too.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", scratch, PROJECT)
    [wheel] = scratch.glob("entraclaw_client-*-py3-none-any.whl")
    run(sys.executable, "-m", "venv", "--without-pip", scratch / "venv")
    python = scratch / "venv" / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--python", python]
    run(*pip, "install", "--no-index", wheel)

    seen = json.loads(tenant.ctl("exec", "--agent=teammate", "--", python, "-Ic", USE, cwd=scratch))
    assert payload(seen["token"])["oid"] == tenant.ids["agent_user_id"]
    assert seen["file"].startswith(str(scratch / "venv"))
    assert seen["typed"]
    assert seen["version"] == tenant.ctl("--version").split()[-1]
