import base64
import json
import os
import socketserver
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from pathlib import Path

from entraclaw_client import Client

PROJECT = Path(__file__).resolve().parents[1]
BINARIES = PROJECT.parents[1] / os.environ.get("CARGO_TARGET_DIR", "target") / "debug"
TICKETS = "api://tickets/.default"


def run(*command, **options):
    ran = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout.strip()


@contextmanager
def running(*command):
    """A server, and the JSON that it prints once it listens."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            text = ""
            while not text.endswith("}\n") or text.count("{") != text.count("}"):
                line = process.stdout.readline()
                assert line, f"{command} ended early"
                text += line
            yield json.loads(text)
        finally:
            process.terminate()


def payload(token):
    return json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))


class Tenant:
    def __init__(self, home, fixtures):
        self.home, self.ids = home, fixtures

    def ctl(self, *arguments, **options):
        return run(BINARIES / "entraclawctl", *arguments, **options)

    def sandbox(self, *arguments):
        return run(BINARIES / "entraclaw-sandbox", *arguments)

    def mint(self, audience, *arguments):
        minted = self.sandbox("mint", audience, *arguments)
        return next(word for word in minted.replace('"', " ").split() if word.startswith("ey"))

    def serve(self, *arguments):
        return running(BINARIES / "entraclawctl", "serve", "--json", *arguments)


def reply(body, status=200):
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    return b"HTTP/1.1 %d X\r\ncontent-length: %d\r\n\r\n%s" % (status, len(body), body)


def token_reply(value="s3cret", **fields):
    usual = {"token_type": "Bearer", "expires_at": 300, "refresh_at": 200, "tenant": "t"}
    return reply({"access_token": value, **usual, **fields})


def failure(kind, **fields):
    return reply({"error": {"kind": kind, "message": "no", "hint": "try", **fields}}, 400)


class StandIn(socketserver.ThreadingUnixStreamServer):
    """Answers every request with `answer`: bytes, or a function that is given the connection."""

    daemon_threads = True

    def __init__(self, path):
        super().__init__(str(path), _Answer)
        self.path, self.answer, self.hangs_up = path, token_reply(), False
        self.requests, self.connections = [], 0
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def client(self):
        return Client(socket=self.path)

    def verify_request(self, *_):
        self.connections += 1
        return True

    def handle_error(self, *_):
        """Clients hang up on bad replies."""

    def stop(self):
        self.shutdown()
        self.server_close()


class _Answer(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        answer, self.close_connection = self.server.answer, self.server.hangs_up
        self.server.requests.append(
            json.loads(self.rfile.read(int(self.headers["content-length"])))
        )
        if callable(answer):
            answer(self.connection)
        else:
            self.connection.sendall(answer)
