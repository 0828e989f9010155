"""The README's two commands, exactly as printed, put a program that uses msgraph-sdk to work."""

import json
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from held import PROGRAMS
from internet import GRAPH
from test_graph_tools import first_waiting

from manual.blocks import BLOCKS


def test_the_mail_agent(agent, internet, sandbox):
    home = agent.home
    add, run = BLOCKS["README.md#entraclaw sh"].text.splitlines()
    shutil.copy(PROGRAMS / "mail_agent.py", agent.work / "agent.py")
    # The wall shows the folders of PATH, so this also shows the tests' virtual environment.
    folders = [str(Path(sys.executable).parent), home.env["PATH"], sys.prefix, sys.base_prefix]

    def typed(command):
        shell = ["env", f"--chdir={agent.work}", "bash", "-c", command]
        return home.run(*shell, env={"PATH": os.pathsep.join(folders)})

    added = typed(add).ok()
    # The program calls real addresses, so it must not start unless its network is closed.
    assert "Network    closed" in added
    assert "entraclawctl login --agent aide" in added
    home.ctl("login", "--agent", "aide").ok()

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(typed, run)
        call = first_waiting(home, running)
        before = sandbox.control("deliveries")
        home.ctl("approve", call["id"]).ok()
        assert running.result().json() == {"read": 3, "draft": "A draft", "refusals": [403, 403]}

    assert before == []
    sent = {"how": "mail", "to": "ben@contoso.com", "subject": "Lunch"}
    assert sandbox.control("deliveries") == [sent]
    assert internet.asked == {GRAPH}
    trail = map(json.loads, home.ctl("audit", "--changes", "--json").ok().splitlines())
    mails = [(it["outcome"], it["recipients"]) for it in trail if it["path"].endswith("sendMail")]
    assert mails == [("ok", ["ben@contoso.com"]), ("denied", ["kim@partner.example"])]
