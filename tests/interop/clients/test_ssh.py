"""A gateway's socket, forwarded by OpenSSH to a session that has no home and no daemon."""

import os
import shlex
import shutil
from pathlib import Path

from loopback import TICKETS, python

from support import CTL, line_from, running


def test_a_forwarded_socket_serves_the_agent_and_no_other(signed_in, sandbox):
    home, folder = signed_in, signed_in.scratch
    sshd = shutil.which("sshd", path=f"{home.env['PATH']}:/usr/sbin")
    assert sshd, "install openssh-server"
    if os.geteuid() == 0:
        # As root, sshd wants the empty folder that its service would have made.
        Path("/run/sshd").mkdir(exist_ok=True)
    for key in ["host", "user"]:
        home.run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key).ok()
    (folder / "known_hosts").write_text(f"far {(folder / 'host.pub').read_text()}")
    (folder / "sshd_config").write_text(f"""
        HostKey {folder}/host
        AuthorizedKeysFile {folder}/user.pub
        StrictModes no
        PermitUserRC no
        SetEnv HOME={folder}/far
    """)
    near, far = folder / "near.sock", folder / "far.sock"
    # The server speaks over ssh's own pipes, so nothing listens on a port.
    (folder / "ssh_config").write_text(f"""
        ProxyCommand {sshd} -i -e -f {folder}/sshd_config
        IdentityFile {folder}/user
        IdentitiesOnly yes
        UserKnownHostsFile {folder}/known_hosts
        BatchMode yes
        ExitOnForwardFailure yes
    """)

    def ssh(*command):
        far.unlink(missing_ok=True)
        remote = shlex.join([f"ENTRACLAW_SOCKET={far}", str(CTL), *command])
        return home.run("ssh", "-F", "ssh_config", "-R", f"{far}:{near}", "far", f"env {remote}")

    with running([CTL, "serve", "--agent=reviewer", "--socket", near, "--json"], home.env) as serve:
        line_from(serve)
        ran = ssh(
            "exec", "--agent=reviewer", "--", *python("default_credential.py"), "sync", TICKETS
        )
        seen, ids = sandbox.whoami(ran.ok().strip()), sandbox.fixtures
        assert (seen["client"], seen["on_behalf_of"]) == (ids.agent_id, ids.ana)
        ssh("token", "--agent=assistant", "--json").error("denied")
