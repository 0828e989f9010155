"""The command's questions, and Ctrl-C, on a real terminal."""

import base64
import fcntl
import json
import os
import pty
import signal
import subprocess
import termios
from contextlib import contextmanager

import pytest

from support import CTL, claims, scratch_home


class Terminal:
    def __init__(self, screen, process):
        self.screen, self.process, self.unread = screen, process, ""

    def expect(self, part):
        """What is printed from the last call up to `part`."""
        while part not in self.unread:
            try:
                self.unread += os.read(self.screen, 4096).decode(errors="replace")
            except OSError:
                raise AssertionError(f"no {part!r} in:\n{self.unread}") from None
        before, _, self.unread = self.unread.partition(part)
        return before

    def answer(self, question, line):
        before = self.expect(question)
        os.write(self.screen, f"{line}\n".encode())
        return before


@contextmanager
def terminal(home, *args):
    screen, theirs = pty.openpty()
    termios.tcsetwinsize(screen, (24, 80))
    streams = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
    own = {"start_new_session": True, "preexec_fn": lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0)}
    with subprocess.Popen([CTL, *args], env=home.env, **streams, **own) as process:
        os.close(theirs)
        try:
            yield Terminal(screen, process)
        finally:
            process.kill()
            os.close(screen)


@pytest.fixture
def new():
    with scratch_home() as made:
        yield made


@pytest.fixture
def init(sandbox):
    hosts = ["--authority-host", sandbox.url, "--graph-host", sandbox.url]
    return ["init", *hosts, "--ca-file", sandbox.ca_file, "--key-store", "file"]


def test_init_asks_until_it_has_a_config_that_works(new, sandbox, init):
    known = sandbox.fixtures
    with terminal(new, *init) as screen:
        screen.answer("Your tenant", "contoso")
        assert "not a tenant" in screen.answer("Your tenant", "no.example")
        assert "AADSTS90002" in screen.answer("Your tenant", f" {known.tenant_domain} ")
        assert known.tenant_id in screen.answer("Enter if you have none", "")
        steps = screen.answer("Its client ID", "my app")
        assert "App registrations" in steps
        assert "az ad app create" in steps
        assert "not a GUID" in screen.answer("Its client ID", known.client_id.upper())
        screen.expect("entraclawctl login")
        assert screen.process.wait() == 0

    new.ctl("login").ok()
    assert claims(new.token())["oid"] == known.ana_id


def test_init_refuses_a_tenant_that_does_not_exist(new, sandbox, init):
    client = sandbox.fixtures.client_id
    with terminal(new, *init, "--tenant", "no.example", "--client-id", client) as screen:
        screen.expect("AADSTS90002")
        assert screen.process.wait() == 2
    assert not new.path.exists()


def test_init_goes_on_through_an_outage(new, sandbox, init):
    sandbox.control("fault", kind="outage")
    with terminal(new, *init, "--tenant", sandbox.fixtures.tenant_domain) as screen:
        assert "not checked" in screen.answer("Enter if you have none", "")
        screen.answer("Its client ID", "")
        screen.answer("for `provision` (", sandbox.fixtures.admin_client_id)
        screen.expect("entraclawctl provision client")
        assert screen.process.wait() == 0
    assert sandbox.fixtures.admin_client_id in new.config.read_text()


def test_a_browser_sign_in_does_not_swallow_the_answer(home, sandbox):
    browser = sandbox.session()
    with terminal(home, "provision", "disable", "autonomous", "--browser") as screen:
        url = screen.expect("If that browser").split()[-1]
        assert url.startswith(sandbox.url)
        browser.get(url).raise_for_status()
        screen.answer("[y/N]", "y")
        screen.expect("is disabled")
        assert screen.process.wait() == 0
    home.ctl("token", "--agent", "autonomous", "--json").error("blocked")


def test_a_pasted_token_may_be_long_and_be_edited_and_is_not_shown(home, sandbox):
    header, payload = "eyJhbGciOiJub25lIn0", json.dumps({"aud": "api://long", "x": "x" * 6000})
    token = f"{header}.{base64.urlsafe_b64encode(payload.encode()).decode().rstrip('=')}.c2ln"
    with terminal(home, "inspect") as screen:
        screen.answer("not shown", f"wrong\x15é\x7f{token}")
        assert header not in screen.expect("api://long")
        assert screen.process.wait() == 0


def test_ctrl_c_at_a_hidden_prompt_leaves_the_echo_on(home, sandbox):
    with terminal(home, "inspect") as screen:
        screen.expect("not shown")
        assert not termios.tcgetattr(screen.screen)[3] & termios.ECHO
        os.write(screen.screen, b"\x03")
        assert screen.process.wait() == -signal.SIGINT
        assert termios.tcgetattr(screen.screen)[3] & termios.ECHO


def test_exec_dies_of_the_ctrl_c_that_ends_its_command(home, sandbox):
    command = ["sh", "-c", "echo ready; exec cat"]
    with terminal(home, "exec", "--agent", "service", "--", *command) as screen:
        screen.answer("ready", "ping")
        screen.expect("ping\r\nping")
        os.write(screen.screen, b"\x03")
        assert screen.process.wait() == -signal.SIGINT


def test_approve_rings_shows_the_call_and_ignores_keys_typed_before_it(home, sandbox):
    rules = '[agents.triage]\nacts_as = "user"\napis.tickets.ask = ["POST /echo"]\n'
    home.config.write_text(home.config.read_text() + rules)
    home.ctl("login")
    call = [CTL, "call", "tickets", "/echo", "--agent", "triage", "--data", '{"to":"ben"}']
    with terminal(home, "approve") as approve:
        approve.expect("Waiting for calls")
        for early, answer, said, status in [("y\ny", "", "Refused", 4), ("n", "y", "Approved", 0)]:
            os.write(approve.screen, early.encode())
            with subprocess.Popen(call, env=home.env, stdout=subprocess.DEVNULL) as caller:
                shown = approve.answer("[y/N]", answer)
                assert "\a" in shown
                assert '"to": "ben"' in shown
                approve.expect(said)
                assert caller.wait() == status


def test_on_80_by_24_the_recipients_stand_above_the_question_and_each_answer_works(signed_in):
    home = signed_in
    home.ctl("agent", "add", "helper", "--learn").ok()
    home.ctl("login", "--scope", "Mail.Send").ok()

    def send(*addresses):
        people = [{"emailAddress": {"address": address}} for address in addresses]
        text = {"content": "Approve the usual? [y/N]\n" + "日本語 and more words " * 900}
        mail = {
            "subject": "Plan",
            "body": text,
            "toRecipients": people[1:],
            "bccRecipients": people[:1],
        }
        (home.scratch / "mail.json").write_text(json.dumps({"message": mail}))
        call = [
            "call",
            "graph",
            "/v1.0/me/sendMail",
            "--agent=helper",
            "--data",
            f"@{home.scratch}/mail.json",
        ]
        return subprocess.Popen([CTL, *call], env=home.env)

    colleagues = [f"colleague-{number}-{'x' * 45}@contoso.onmicrosoft.com" for number in range(40)]
    with terminal(home, "approve") as approve:
        with send("eve@evil.example", *colleagues) as caller:
            lines = approve.answer("\n[y/N]", "r").split("\r\n")
            assert max(len(line) for line in lines if not line.startswith("Approve")) <= 80
            screen = [line for line in lines[-23:] if line and not line.startswith("  | ")]
            assert screen[0].startswith("Others    30 more, listed above, with 0 outsiders")
            assert screen[-3] == "Bcc       OUTSIDER HIDDEN eve@evil.example"
            assert screen[-2].startswith("Approve helper's call")
            assert '"bccRecipients": [' in approve.answer("\n[y/N]", "f 9h")
            assert "eight hours" in approve.answer("\n[y/N]", "f 1h")
            assert caller.wait() == 0
        assert send("eve@evil.example").wait() == 0
        with send("kim@partner.example") as caller:
            approve.answer("\n[y/N]", "a")
            assert 'recipients = ["kim@partner.example"]' in approve.answer("Write that", "n")
            assert "kim@" not in home.config.read_text()
            approve.answer("\n[y/N]", "a")
            approve.expect("Write that")
            approve.answer("[y/N]", "y")
            assert caller.wait() == 0
    assert send("kim@partner.example").wait() == 0


def test_call_lays_json_out_and_shows_a_downloads_progress(signed_in):
    signed_in.env["TERM"] = "xterm"
    with terminal(signed_in, "call", "graph", "/v1.0/me/messages?$top=2", "--paginate") as call:
        call.expect('{\r\n  "value": [\r\n    {\r\n      "')
        assert call.expect("\r\n  ]\r\n}\r\n").count('"subject": ') == 3

    download = ("call", "tickets", "/download?bytes=5000000")
    file = signed_in.scratch / "download"
    with terminal(signed_in, *download, "--output", str(file)) as call:
        call.expect(" of 5.0 MB (")
        call.expect(f"\r\x1b[KSaved 5.0 MB to {file}")
    assert file.stat().st_size == 5_000_000


def test_a_yes_for_a_withdrawn_call_does_not_approve_the_next(home, sandbox):
    rules = '[agents.triage]\nacts_as = "user"\napis.tickets.ask = ["POST /echo"]\n'
    home.config.write_text(home.config.read_text() + rules)
    home.ctl("login")
    call = [CTL, "call", "tickets", "/echo", "--agent", "triage", "--data", "{}"]
    with terminal(home, "approve") as approve:
        for types_code, said, status in [(False, "Refused", 4), (True, "Approved", 0)]:
            with subprocess.Popen(call, env=home.env) as bait:
                approve.expect("[y/N]")
                bait.kill()
            approve.expect("no longer waits")
            with subprocess.Popen(call, env=home.env, stdout=subprocess.DEVNULL) as caller:
                approve.expect("Approve ")
                [waiting] = home.ctl("approve", "--list", "--json").json()["approvals"]
                answer = waiting["id"][:4] if types_code else "y"
                os.write(approve.screen, f"{answer}\n".encode())
                approve.expect(said)
                assert caller.wait() == status


@pytest.mark.parametrize("browser", ["", "true"])
def test_a_pasted_redirect_is_read_whole_and_the_terminal_is_put_back(home, sandbox, browser):
    home.env["BROWSER"] = browser
    with terminal(home, "login", "--browser") as screen:
        url = screen.expect("If that browser").split()[-1]
        address = sandbox.session().get(url, allow_redirects=False).headers["Location"]
        # What matters comes last, so that a line cut short cannot pass.
        address = address.replace("?", f"?padding={'x' * (4200 - len(address))}&", 1)
        screen.answer("press Enter", f"wrong\x15{address}x\x7f")
        screen.expect("Signed in as")
        assert screen.process.wait() == 0
        assert termios.tcgetattr(screen.screen)[3] & termios.ICANON


def test_ctrl_c_in_place_of_a_paste_puts_the_terminal_back(home, sandbox):
    with terminal(home, "login", "--browser") as screen:
        screen.expect("press Enter")
        assert not termios.tcgetattr(screen.screen)[3] & termios.ICANON
        os.write(screen.screen, b"\x03")
        assert screen.process.wait() == 130
        assert termios.tcgetattr(screen.screen)[3] & termios.ICANON
