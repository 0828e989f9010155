"""The daemon's named pipe, with the methods of a socket."""

from __future__ import annotations

import _winapi
import ctypes
import errno
import os
import sys
from contextlib import ExitStack
from ctypes import POINTER, byref
from ctypes.wintypes import BOOL, DWORD, HANDLE, LPVOID
from typing import Any

# Tells type checkers to read on only for Windows.
assert sys.platform == "win32"

_PIPES = "\\\\.\\pipe\\"
# The server may learn who we are, but may not act as us.
_SECURITY_SQOS_PRESENT, _SECURITY_IDENTIFICATION = 0x100000, 0x10000
_PROCESS_QUERY_LIMITED_INFORMATION = 0x1000
_TOKEN_QUERY, _TOKEN_USER = 8, 1
# ERROR_BROKEN_PIPE, ERROR_NO_DATA and ERROR_PIPE_NOT_CONNECTED.
_HUNG_UP = (109, 232, 233)


def _declare(library: str, name: str, *arguments: Any) -> Any:
    # Our own handle on the library, since `ctypes.windll` shares its declarations with everyone.
    function = getattr(ctypes.WinDLL(library, use_last_error=True), name)
    function.argtypes, function.restype = arguments, BOOL
    return function


_server_process = _declare("kernel32", "GetNamedPipeServerProcessId", HANDLE, POINTER(DWORD))
_open_token = _declare("advapi32", "OpenProcessToken", HANDLE, DWORD, POINTER(HANDLE))
_read_token = _declare(
    "advapi32", "GetTokenInformation", HANDLE, ctypes.c_int, LPVOID, DWORD, POINTER(DWORD)
)
_sid_length = _declare("advapi32", "GetLengthSid", LPVOID)


class Pipe:
    def __init__(self, path: str) -> None:
        try:
            self._handle = _winapi.CreateFile(
                _pipe_name(path),
                _winapi.GENERIC_READ | _winapi.GENERIC_WRITE,
                0,
                _winapi.NULL,
                _winapi.OPEN_EXISTING,
                _SECURITY_SQOS_PRESENT | _SECURITY_IDENTIFICATION,
                _winapi.NULL,
            )
        except OSError as error:
            if error.winerror == _winapi.ERROR_PIPE_BUSY:
                raise BlockingIOError(errno.EAGAIN, "the pipe is busy") from error
            raise
        try:
            self._check_server()
        except BaseException:
            self.close()
            raise

    def _check_server(self) -> None:
        """Pipe names are global, so another user could be listening under ours."""
        server = DWORD()
        _succeeded(_server_process(self._handle, byref(server)))
        if _user_of_process(server.value) != _user_of_process(os.getpid()):
            raise PermissionError(errno.EACCES, "another user's program is listening on the pipe")

    def sendall(self, data: bytes, /) -> None:
        try:
            while data:
                written, _ = _winapi.WriteFile(self._handle, data)
                data = data[written:]
        except OSError as error:
            if error.winerror in _HUNG_UP:
                raise BrokenPipeError(errno.EPIPE, "the pipe is closed") from error
            raise

    def recv_into(self, buffer: memoryview, /) -> int:
        try:
            data, _ = _winapi.ReadFile(self._handle, len(buffer))
        except OSError as error:
            if error.winerror in _HUNG_UP:
                return 0
            raise
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        handle, self._handle = self._handle, _winapi.NULL
        if handle:
            _winapi.CloseHandle(handle)


def _pipe_name(path: str) -> str:
    """`path` if it is a pipe, else the pipe that the file names, which is new for each start."""
    if path.startswith(_PIPES):
        return path
    with open(path, encoding="utf-8", errors="replace") as file:
        name = file.read().strip()
    if not name.startswith(_PIPES):
        raise FileNotFoundError(errno.ENOENT, "it names no pipe", path)
    return name


def _user_of_process(pid: int) -> bytes:
    """The SID of the user that a process runs as."""
    with ExitStack() as handles:
        process = _winapi.OpenProcess(_PROCESS_QUERY_LIMITED_INFORMATION, False, pid)
        handles.callback(_winapi.CloseHandle, process)
        token = HANDLE()
        _succeeded(_open_token(process, _TOKEN_QUERY, byref(token)))
        handles.callback(_winapi.CloseHandle, token.value or 0)
        # A TOKEN_USER and the longest SID take 84 bytes. It begins with a pointer to that SID.
        user = (LPVOID * 32)()
        _succeeded(_read_token(token, _TOKEN_USER, user, ctypes.sizeof(user), byref(DWORD())))
        sid = LPVOID(user[0])
        return ctypes.string_at(sid, _sid_length(sid))


def _succeeded(result: int) -> None:
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
