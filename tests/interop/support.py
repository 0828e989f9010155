"""The real binaries, a scratch home and a sandbox tenant, as the fixtures hand them out."""

from __future__ import annotations

import base64
import json
import os
import ssl
import subprocess
import tempfile
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from requests import Session

HERE = Path(__file__).resolve().parent
REPO = HERE.parents[1]
TARGET = Path(os.environ.get("INTEROP_TARGET", REPO / "target"))
BIN = TARGET / "debug"
CTL = BIN / "entraclawctl"
DAEMON = BIN / "entraclawd"
SANDBOX = BIN / "entraclaw-sandbox"


@dataclass
class Ran:
    """A process that has ended."""

    code: int
    stdout: str
    stderr: str

    def ok(self) -> str:
        """Its stdout, once it has succeeded."""
        assert self.code == 0, f"exit {self.code}\n{self.stdout}\n{self.stderr}"
        return self.stdout

    def json(self) -> Any:
        return json.loads(self.ok())

    def error(self, kind: str) -> Any:
        """The error that it printed under --json, which must be of this kind."""
        assert self.code != 0, self
        error = json.loads(self.stdout)["error"]
        assert error["kind"] == kind, error
        return error


class Login:
    """A sign-in that waits for the person to go to `url`."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process
        begun = json.loads(line_from(process, '"url"'))
        self.url: str = begun["url"]
        self.user_code: str | None = begun.get("user_code")

    def finish(self) -> Ran:
        result = line_from(self._process, "{")
        return Ran(self._process.wait(), result, "")


class Home:
    """An entraclaw home, and an environment with no real home, proxy, browser or keyring."""

    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self.path = scratch / "home"
        self.socket = self.path / "daemon.sock"
        self.config = self.path / "config.toml"
        self.env = {
            "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(scratch),
            "ENTRACLAW_HOME": str(self.path),
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={scratch / 'bus'}",
            "SSH_CONNECTION": "no browser may open",
        }

    def run(
        self, *command: str | Path, stdin: str | bytes = b"", env: Mapping[str, str] | None = None
    ) -> Ran:
        """Runs any program to its end. `env` adds to the clean environment."""
        done = subprocess.run(
            command,
            input=stdin.encode() if isinstance(stdin, str) else stdin,
            env={**self.env, **(env or {})},
            cwd=self.scratch,
            capture_output=True,
            check=False,
        )
        return Ran(done.returncode, done.stdout.decode(), done.stderr.decode(errors="replace"))

    def ctl(
        self, *args: str | Path, stdin: str | bytes = b"", env: Mapping[str, str] | None = None
    ) -> Ran:
        """Runs entraclawctl, which starts the daemon when it needs one."""
        return self.run(CTL, *args, stdin=stdin, env=env)

    def token(self, *args: str) -> str:
        return self.ctl("token", *args).ok().strip()

    @contextmanager
    def login(self, *args: str) -> Iterator[Login]:
        """`entraclawctl login`, once it waits for the person."""
        with running([CTL, "login", "--json", *args], self.env, merge_stderr=True) as process:
            yield Login(process)

    def write(self, name: str, content: str | bytes) -> Path:
        """Writes a private file into the home."""
        self.path.mkdir(mode=0o700, exist_ok=True)
        path = self.path / name
        path.touch(mode=0o600)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def edit(self, old: str, new: str) -> None:
        """Replaces the first `old` in config.toml."""
        text = self.config.read_text()
        assert old in text, f"config.toml has no {old}"
        self.write("config.toml", text.replace(old, new, 1))

    def prepend(self, keys: str) -> None:
        self.write("config.toml", f"{keys}\n{self.config.read_text()}")

    def append(self, tables: str) -> None:
        self.write("config.toml", f"{self.config.read_text()}\n{tables}\n")


class Sandbox:
    """A running sandbox. `fixtures` has its names: `ana`, `client_id`, `web_secret` and so on."""

    def __init__(self, facts: Mapping[str, Any]) -> None:
        self.url: str = facts["url"]
        self.authority: str = facts["authority"]
        self.managed_identity_url: str = facts["managed_identity_url"]
        self.ca_file: str = facts["ca_file"]
        self.fixtures = SimpleNamespace(**facts["fixtures"])
        trust = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=self.ca_file))
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), trust)

    def session(self) -> Session:
        """An HTTP session that trusts this sandbox alone, and takes no proxy."""
        session = Session()
        session.trust_env, session.verify = False, self.ca_file
        return session

    def control(self, command: str, /, **fields: Any) -> Any:
        """Any subcommand of entraclaw-sandbox: `control("fault", kind="outage", times=1)`."""
        return self._json(f"/sandbox/{command}", json.dumps(fields).encode(), {})

    def requests(self, endpoint: str = "token") -> list[Any]:
        """What one endpoint has received, oldest first."""
        return [record for record in self.control("requests") if record["endpoint"] == endpoint]

    def whoami(self, token: str) -> Any:
        """Whom the tickets API sees in a token."""
        return self._json("/apis/tickets/whoami", None, {"Authorization": f"Bearer {token}"})

    def _json(self, path: str, body: bytes | None, headers: dict[str, str]) -> Any:
        try:
            with self._opener.open(urllib.request.Request(self.url + path, body, headers)) as reply:
                return json.load(reply)
        except urllib.error.HTTPError as error:
            raise AssertionError(f"{path}: {error.code} {error.read().decode()}") from None


@contextmanager
def scratch_home() -> Iterator[Home]:
    """A home that does not exist yet. Its daemon is stopped at the end."""
    # Not pytest's tmp_path, whose names are too long for a socket.
    with tempfile.TemporaryDirectory(prefix="entraclaw-") as scratch:
        home = Home(Path(scratch))
        try:
            yield home
        finally:
            if home.socket.exists():
                home.ctl("stop").ok()


@contextmanager
def serve(home: Home, *options: str) -> Iterator[Sandbox]:
    """A sandbox that writes `home`, and whose device codes need no waiting."""
    command = [str(SANDBOX), "serve", "--home", str(home.path), "--auto-approve", "--json"]
    with running([*command, *options], home.env) as process:
        sandbox = Sandbox(json.loads(line_from(process)))
        sandbox.control("sign-in", interval=0)
        yield sandbox


@contextmanager
def running(
    command: Sequence[str | Path], env: Mapping[str, str], *, merge_stderr: bool = False
) -> Iterator[subprocess.Popen[str]]:
    """A process with piped stdin and stdout, which ends with the block."""
    pipe, stderr = subprocess.PIPE, subprocess.STDOUT if merge_stderr else None
    with subprocess.Popen(
        command, env=env, stdin=pipe, stdout=pipe, stderr=stderr, text=True
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(timeout=30)
            except subprocess.TimeoutExpired:
                process.kill()


def line_from(process: subprocess.Popen[str], part: str = "") -> str:
    """The next line of its stdout that holds `part`."""
    assert process.stdout
    seen = ""
    while line := process.stdout.readline():
        if part in line:
            return line.strip()
        seen += line
    raise AssertionError(f"{process.args!r} ended without printing {part!r}:\n{seen}")


def claims(token: str) -> Any:
    """A JWT's payload, unverified."""
    return json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))


def caller(token: str) -> tuple[str, str]:
    """The client that a token was issued to, and the object that it stands for."""
    payload = claims(token)
    return payload.get("azp") or payload["appid"], payload["oid"]
