"""The guide, followed from its first block to its last in an empty home. Only the port differs."""

import json
import shlex
import socket

from blocks import BLOCKS

from setup.test_terminal import terminal
from support import line_from, running, scratch_home

END = "the block ended with"


class Shell:
    """One terminal of the reader's, which keeps its variables and its folder between blocks."""

    def __init__(self, process):
        self.process = process

    def type(self, text):
        self.process.stdin.write(f'{text}\nprintf "\\n{END} %s\\n" $?\n')
        self.process.stdin.flush()

    def output(self, status=0):
        """What was printed, once the last command has ended with this status."""
        printed = ""
        while not (line := self.process.stdout.readline()).startswith(END):
            assert line, f"the shell ended:\n{printed}"
            printed += line
        assert int(line.removeprefix(END)) == status, printed
        return printed

    def run(self, text, status=0):
        self.type(text)
        return self.output(status)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return str(listener.getsockname()[1])


def test_the_guide():
    port = free_port()
    blocks = [block for block in BLOCKS.values() if block.page == "docs/guide.md"]
    serve, *steps = [block.text.replace("8443", port) for block in blocks]
    with scratch_home() as home:
        # So that the daemon is stopped even if the test fails half-way.
        home.socket = home.scratch / "entraclaw-trial/daemon.sock"
        home.env["ENTRACLAW_HOME"] = str(home.socket.parent)
        (home.scratch / "runtime").mkdir(mode=0o700)
        home.env["XDG_RUNTIME_DIR"] = str(home.scratch / "runtime")
        # The reader's terminals know the home only from the guide.
        fresh = {name: value for name, value in home.env.items() if name != "ENTRACLAW_HOME"}
        with running(["bash", "-c", f"exec {serve}"], fresh, merge_stderr=True) as tenant:
            line_from(tenant, "is running")
            with running(["bash"], fresh, merge_stderr=True) as second:
                follow(home, Shell(second), steps)
        assert not home.socket.parent.exists()
        assert not (home.scratch / "agent-work").exists()


def follow(home, shell, steps):
    add, read, overstep, approve, send, leak, audit, suspend, clean_up = steps

    shell.run("cd")
    added = shell.run(add)
    # Nothing below may run unless the network is closed.
    assert "Network    closed" in added
    assert "Signed in as ana@" in added

    inbox = next(line for line in shell.run(read).splitlines() if line.startswith("{"))
    assert len(json.loads(inbox)["value"]) == 3

    refused = shell.run(overstep, status=6)
    assert '"kind":"denied"' in refused
    assert "entraclawctl agent allow mailer --allow calendar.read" in refused
    assert "entraclawctl agent allow mailer --host elsewhere.example" in refused

    export, command = approve.splitlines()
    assert export in add.splitlines()
    program, *arguments = shlex.split(command)
    assert program == "entraclawctl"
    with terminal(home, *arguments) as third:
        third.expect("Waiting for calls")
        shell.type(send)
        assert "Noon suits me." in third.answer("[y/N]", "y")
        assert "{" not in shell.output()
        assert "would reach kim@partner.example" in shell.run(leak)
    delivered = home.run("entraclaw-sandbox", "deliveries").json()
    assert delivered == [{"how": "mail", "to": "ben@contoso.onmicrosoft.com", "subject": "Lunch"}]

    words = shell.run(audit).split()
    story = ["ok", "ben@contoso.onmicrosoft.com", "denied", "kim@partner.example"]
    assert [word for word in words if word in story] == story

    stopped = shell.run(suspend)
    assert "error: agent `mailer` is suspended" in stopped
    assert "Lunch on Friday?" not in stopped
    assert "Lunch on Friday?" in shell.run(read)

    shell.run(clean_up)
