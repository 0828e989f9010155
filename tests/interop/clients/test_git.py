"""git over HTTPS, with `git-credential` as its helper and `git http-backend` behind the server.

The server takes only bearer tokens, which git sends from version 2.46.
"""

import subprocess
from types import SimpleNamespace

import pytest
from loopback import Guard, https

AZURE_DEVOPS = "499b84ac-1321-427f-aa17-267ca6975798"
GIT_ENV = {"GIT_CONFIG_NOSYSTEM": "1", "GIT_TERMINAL_PROMPT": "0"}


@pytest.fixture
def remote(home, sandbox, openssl):
    def backend(request, claims):
        path, _, query = request.path.partition("?")
        cgi = {
            "GIT_PROJECT_ROOT": str(home.scratch),
            "GIT_HTTP_EXPORT_ALL": "1",
            "PATH_INFO": path,
            "QUERY_STRING": query,
            "REQUEST_METHOD": request.command,
            "CONTENT_TYPE": request.headers.get("Content-Type", ""),
            "REMOTE_USER": claims["oid"],
        }
        body = request.rfile.read(int(request.headers.get("Content-Length", 0)))
        env = {**home.env, **cgi}
        output = subprocess.check_output(["git", "http-backend"], input=body, env=env)
        head, _, body = output.partition(b"\r\n\r\n")
        return dict(line.split(": ", 1) for line in head.decode().splitlines()), body

    guard = Guard(sandbox, AZURE_DEVOPS)
    home.env.update(GIT_ENV)
    home.run("git", "init", "--bare", "--initial-branch=main", "repo.git").ok()
    with https(openssl, guard, backend) as (host, certificate):
        helper = f"credential.https://{host}.helper"
        for key, value in [
            # The person's usual helper, which the empty value drops for this host.
            ("credential.helper", "!echo username=ana; echo password=her-own; :"),
            (helper, ""),
            (helper, f"!entraclawctl git-credential --host {host}"),
            ("http.sslCAInfo", certificate),
            ("user.name", "Reviewer"),
            ("user.email", "reviewer@example.invalid"),
        ]:
            home.run("git", "config", "--global", "--add", key, value).ok()
        yield SimpleNamespace(url=f"https://{host}/repo.git", guard=guard, helper=helper)


def test_clone_and_push_as_the_agent(remote, signed_in, sandbox):
    work = f"""git clone {remote.url} work && cd work && echo reviewed > note && git add note &&
        git commit -m "Add a note" && git push origin HEAD:main"""
    signed_in.ctl("exec", "--agent=reviewer", "--", "sh", "-c", work).ok()
    assert signed_in.run("git", "-C", "repo.git", "show", "main:note").ok() == "reviewed\n"
    assert remote.guard.callers() == {(sandbox.fixtures.agent_id, sandbox.fixtures.ana_id)}


def test_outside_exec_it_is_the_person(remote, signed_in, sandbox):
    signed_in.run("git", "ls-remote", remote.url).ok()
    assert remote.guard.callers() == {(sandbox.fixtures.client_id, sandbox.fixtures.ana_id)}


def test_a_host_that_is_not_listed_gets_no_token(remote, signed_in, sandbox):
    unlisted = [remote.helper, "!entraclawctl git-credential", "entraclawctl"]
    signed_in.run("git", "config", "--global", *unlisted).ok()
    ran = signed_in.run("git", "ls-remote", remote.url)
    assert "could not read Username" in ran.stderr
    assert (remote.guard.callers(), sandbox.requests()) == (set(), [])


def test_a_denied_agent_does_not_go_on_to_the_next_helper(remote, home):
    home.edit("[agents.service]\n", '[agents.service]\nresources = ["api://payroll"]\n')
    home.run("git", "config", "--global", "--add", remote.helper, "!touch asked; :").ok()
    ran = home.ctl("exec", "--agent=service", "--", "git", "ls-remote", remote.url)
    assert ran.code != 0
    assert "`service`" in ran.stderr
    assert not (home.scratch / "asked").exists()
