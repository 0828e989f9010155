"""The archive job's own commands, on Linux, with the debug programs in place of its build.

For macOS and Windows, `uname` answers as theirs does, and for macOS `tar` is bsdtar.
"""

import hashlib
import shutil
import tarfile
from pathlib import Path

from workflow_file import step

from support import BIN, REPO, Home, Ran

PROGRAMS = {"entraclawd", "entraclawctl", "entraclaw-sandbox"}
LAUNCHER = "entraclaw-launch"
GIT_BASH = "MINGW64_NT-10.0-26100"


class Runner:
    """A checkout in the scratch folder, as the job's build leaves it."""

    def __init__(self, home: Home, system: str, machine: str, suffix: str = "") -> None:
        self.home, self.root = home, home.scratch
        for folder in ("packaging", "docs", "systemd"):
            shutil.copytree(REPO / folder, self.root / folder)
        for file in ("README.md", "LICENSE"):
            shutil.copy(REPO / file, self.root)
        self.release = self.root / "target" / "release"
        self.release.mkdir(parents=True)
        for program in (*PROGRAMS, LAUNCHER):
            # Stripped, they pack in a fraction of the time.
            home.run("strip", "-o", self.release / f"{program}{suffix}", BIN / program).ok()
        self.tools = self.root / "tools"
        self.tools.mkdir()
        uname = self.tools / "uname"
        uname.write_text(f'#!/bin/sh\n[ "$1" = -m ] && echo {machine} || echo {system}\n')
        uname.chmod(0o755)

    def run(self, name: str) -> Ran:
        """Runs a step as GitHub's `shell: bash` does."""
        bash = ("bash", "--noprofile", "--norc", "-eo", "pipefail", "-c")
        env = {"PATH": f"{self.tools}:/usr/bin:/bin", "XDG_RUNTIME_DIR": str(self.root)}
        return self.home.run(*bash, step("archive", name)["run"], env=env)

    def pack(self, platform: str) -> set[str]:
        """Checks what would be uploaded, and returns the files below the archive's one folder."""
        self.run("Pack").ok()
        name = f"entraclaw-{self.home.ctl('--version').ok().split()[1]}-{platform}"
        archive, checksum = sorted(self.root.glob(step("archive", "Upload")["with"]["path"]))
        assert (archive.name, checksum.name) == (f"{name}.tar.gz", f"{name}.tar.gz.sha256")
        digest = hashlib.sha256(archive.read_bytes()).hexdigest()
        assert checksum.read_text().split() == [digest, archive.name]
        with tarfile.open(archive) as tar:
            members = tar.getmembers()
        assert {(each.uid, each.gid, each.uname, each.gname) for each in members} == {
            (0, 0, "", "")
        }
        files = {str(Path(each.name).relative_to(name)) for each in members if each.isfile()}
        assert {"share/doc/entraclaw/LICENSE", "share/entraclaw/entraclawctl.ps1"} <= files
        return files


def within(folder: str, files: set[str]) -> set[str]:
    return {file.removeprefix(folder) for file in files if file.startswith(folder)}


def test_linux_gets_three_programs_that_run_the_demo(home: Home) -> None:
    runner = Runner(home, "Linux", "x86_64")
    files = runner.pack("linux-x86_64")
    assert within("bin/", files) == PROGRAMS
    assert "entraclawctl.1" in within("share/man/man1/", files)
    assert not within("share/systemd/", files)
    runner.run("Demo from the archive").ok()


def test_macos_packs_and_unpacks_with_bsdtar(home: Home) -> None:
    bsdtar = shutil.which("bsdtar")
    assert bsdtar, "install bsdtar, which Debian has in libarchive-tools"
    runner = Runner(home, "Darwin", "arm64")
    (runner.tools / "tar").symlink_to(bsdtar)
    assert within("bin/", runner.pack("darwin-arm64")) == PROGRAMS
    runner.run("Demo from the archive").ok()


def test_windows_gets_the_launcher_too(home: Home) -> None:
    files = Runner(home, GIT_BASH, "x86_64", ".exe").pack("windows-x86_64")
    assert within("bin/", files) == {f"{program}.exe" for program in (*PROGRAMS, LAUNCHER)}


def test_windows_gets_no_archive_without_the_launcher(home: Home) -> None:
    runner = Runner(home, GIT_BASH, "x86_64", ".exe")
    (runner.release / f"{LAUNCHER}.exe").unlink()
    ran = runner.run("Pack")
    assert ran.code == 2, ran
    assert f"there is no target/release/{LAUNCHER}.exe" in ran.stderr
    assert not list(runner.root.glob("target/dist/*"))
