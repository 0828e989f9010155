//! A network of the command's own. The clients are curl and the C library.

use std::fs;
use std::net::{TcpListener, UdpSocket};

use super::{add_agent, hosts_in_trail};
use crate::support::internet::Internet;
use crate::support::recorder::Recorder;
use crate::support::*;
use crate::wall::user::User;

fn closed(hosts: &str) -> (User, Internet) {
    let user = User::new();
    let internet = add_agent(&user.world, "closed", hosts);
    user.own_all();
    (user, internet)
}

fn run(user: &User, flags: &str, script: &str) -> Ran {
    let mut exec =
        user.shell(&format!(r#"exec entraclawctl exec --agent held {flags} -- sh -c "$0""#));
    Ran::of(exec.arg(script).env("GITHUB_TOKEN", "the-persons"), b"")
}

#[test]
#[ignore = "needs root, bubblewrap and curl"]
fn a_program_that_knows_no_proxy_reaches_its_api_and_its_hosts() {
    let local = Recorder::start();
    let (user, internet) =
        closed(&format!("'*.files.example', 'localhost:{}', '192.0.2.7:8080'", local.port()));
    let script = format!(
        r#"set -e; status() {{ curl -sS -o /dev/null -w '%{{http_code}} ' "$@"; }}
        token=$(entraclawctl token --api mail)
        status -H "Authorization: Bearer $token" https://api.example/v1/messages
        status -X DELETE https://api.example/v1/messages/1
        status https://a.files.example/a; status http://b.files.example/b
        status http://localhost:{}/c; status http://192.0.2.7:8080/d
        env | grep -ci -e _proxy= -e the-persons -e network_line || true"#,
        local.port()
    );
    let ran = run(&user, "", &script);
    assert_eq!(ran.ok(), "200 403 200 200 200 200 0\n");
    says(&ran.stderr, &["is closed"]);
    let arrived = internet.server.take();
    let targets: Vec<_> = arrived.iter().map(|it| &*it.target).collect();
    assert_eq!(targets, ["/v1/messages", "/a", "/b", "/d"]);
    let real = user.sh("entraclawctl token --agent service --api mail --cae").ok();
    assert_eq!(arrived[0].header("authorization"), Some(&*format!("Bearer {}", real.trim())));
    assert_eq!(local.take()[0].target, "/c");
}

#[test]
#[ignore = "needs root, bubblewrap and curl"]
fn nothing_else_leaves_it() {
    let (user, internet) = closed("'git.example'");
    let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    let [tcp_port, udp_port] = [tcp.local_addr(), udp.local_addr()].map(|it| it.unwrap().port());
    let script = format!(
        r#"try() {{ "$@" >/dev/null 2>&1 && echo "passed: $*"; }}
        tail -n +3 /proc/net/dev | grep -v ' lo:' | grep -v ': *0 *0 '; tail -n +2 /proc/net/route
        try curl https://evil.example/
        try getent hosts the-mail.evil.example
        try curl --connect-to evil.example:443:git.example:22 https://evil.example/
        try curl -k --connect-to evil.example:443:localhost:443 https://evil.example/
        try curl -kf --connect-to evil.example:443:api.example:443 https://evil.example/v1/messages
        try curl -f http://api.example/v1/messages
        try curl -m 20 http://127.0.0.1:{tcp_port}/
        bash -c 'echo mail >/dev/udp/127.0.0.1/{udp_port}'
        ls /proc/self/fd | wc -l"#
    );
    let ran = run(&user, "", &script);
    assert_eq!(ran.ok(), "4\n");
    says(&ran.stderr, &["agent allow held --host evil.example --host the-mail.evil.example"]);
    assert_eq!(internet.asked(), [""; 0]);
    tcp.set_nonblocking(true).and_then(|()| udp.set_nonblocking(true)).unwrap();
    assert!(tcp.accept().is_err() && udp.recv(&mut [0]).is_err());
    let trail = user.sh("entraclawctl audit --json").ok();
    let trail =
        hosts_in_trail(trail.lines().map(|line| serde_json::from_str(line).unwrap()).collect());
    says(&trail.join(", "), &["the-mail.evil.example denied", "localhost denied"]);
}

#[test]
#[ignore = "needs root, bubblewrap and curl"]
fn a_name_that_leads_to_this_machine_is_refused_unless_an_entry_names_it_as_such() {
    let local = Recorder::start();
    let port = local.port();
    let user = User::new();
    user.world.append(&format!(
        "[agents.held]\nacts_as = 'self'\napp = 'web'\nnetwork = 'closed'\nallow_hosts = ['alias.example:{port}']"
    ));
    fs::write(user.away("hosts"), "127.0.0.1 localhost alias.example\n").unwrap();
    user.own_all();
    // The daemon alone gets that file, and so asks no name server.
    let wall = "bwrap --dev-bind / / --ro-bind $AWAY/hosts /etc/hosts entraclawctl start";
    user.sh(wall).ok();
    let script = format!("curl -s http://alias.example:{port}/");
    let refused = run(&user, "", &script);
    says(&refused.stderr, &["alias.example leads to localhost", &format!("localhost:{port}")]);
    assert!(refused.code != Some(0) && local.take().is_empty());
    user.edit("allow_hosts = [", &format!("allow_hosts = ['localhost:{port}', "));
    user.sh("entraclawctl reload").ok();
    assert_eq!(run(&user, "", &script).ok(), "{}");
}

#[test]
#[ignore = "needs root, bubblewrap and git"]
fn what_runs_outside_later_is_read_only_unless_write_names_it() {
    let (user, _internet) = closed("");
    user.sh("git init -q . && echo {} >.mcp.json").ok();
    let script = r#"for file in .git/hooks/pre-commit .git/config .mcp.json notes; do
        (echo >>$file) 2>/dev/null && echo $file; done; mv .git old 2>/dev/null; git add -A"#;
    assert_eq!(run(&user, "", script).ok(), "notes\n");
    assert_eq!(run(&user, "--write .mcp.json", script).ok(), ".mcp.json\nnotes\n");
    let mut exec = user.shell("entraclawctl exec --agent held -- sh -c 'echo ready; read line'");
    let mut running = Running::start(&mut exec);
    running.wait_for("ready");
    user.sh("git config user.name Ana").ok();
    running.type_line("end");
    says(&running.finish().1, &[".git/config was saved outside"]);
    user.sh("rm .mcp.json").ok();
    says(&run(&user, "", "echo {} >.mcp.json").stderr, &[".mcp.json is new"]);
}

#[test]
#[ignore = "needs root, bubblewrap and curl"]
fn a_models_key_stays_outside() {
    let (user, internet) = closed("");
    user.world.append(
        "[apis.model]\nurl = 'https://git.example'\nsecret_header = 'x-api-key'\n\
         secret_file = '~/keys/model'\nsecret_env = 'MODEL_KEY'\n\
         [agents.held.apis.model]\nallow = ['POST /chat']",
    );
    user.own_all();
    user.sh("umask 077; mkdir ~/keys; echo sk-the-real-one >~/keys/model").ok();
    let script = r#"curl -sSf -d {} -H "x-api-key: $MODEL_KEY" https://git.example/chat; env; cat ~/keys/*; true"#;
    assert!(!run(&user, "--read ~/keys", script).ok().contains("sk-the-real-one"));
    assert_eq!(internet.server.take()[0].header("x-api-key"), Some("sk-the-real-one"));
}

#[test]
#[ignore = "needs root, bubblewrap and git"]
fn so_are_the_settings_of_a_deep_submodule_and_of_a_worktrees_repository() {
    let (user, _internet) = closed("");
    let make = "git() { command git -c user.name=a -c user.email=a@b -c protocol.file.allow=always \"$@\"; }
        for it in $AWAY/inner $AWAY/lib .; do git init -q $it; git -C $it commit -qm a --allow-empty; done
        git -C $AWAY/lib submodule -q add $AWAY/inner inner; git -C $AWAY/lib commit -qm b
        git submodule -q add $AWAY/inner hooks/shared
        git submodule -q add $AWAY/lib vendor/lib; git submodule -q update --init --recursive
        git worktree add -q $AWAY/tree; git -C $AWAY/lib worktree add -q $AWAY/other";
    user.sh(make).ok();
    let script = r#"for file in .git/modules/vendor/lib/config .git/modules/vendor/lib/hooks/pre-commit \
        .git/modules/vendor/lib/modules/inner/config vendor/lib/.git vendor/lib/inner/.git \
        .git/modules/hooks/shared/config .git/worktrees/tree/commondir $AWAY/lib/.git/config $AWAY/lib/.git/hooks/pre-commit \
        vendor/lib/notes; do (echo >>$file) 2>/dev/null && echo $file; done; git -C vendor/lib add -A"#;
    let script = script.replace("$AWAY", &user.away("").display().to_string());
    assert_eq!(run(&user, "--write $AWAY/lib/.git", &script).ok(), "vendor/lib/notes\n");

    // Nothing that one run can do takes them off the next run's list.
    let hide = "cd .git/modules/vendor; touch HEAD config $(seq 200); mv lib/HEAD lib/H";
    run(&user, "", hide).ok();
    run(&user, "", "echo >>.git/modules/vendor/lib/config").fails(2);
    run(&user, "", "cd .git/modules; mkdir $(seq 2000)").ok();
    says(&run(&user, "", "true").stderr, &["too much in it"]);

    user.sh("rm -r .git/modules/[0-9]*; mv .git/modules/vendor/lib/H .git/modules/vendor/lib/HEAD")
        .ok();
    user.sh("git worktree add -q inside").ok();
    run(&user, "", "git worktree remove inside").ok();
}

#[test]
#[ignore = "needs root, bubblewrap and curl"]
fn the_address_that_a_server_prints_stands_for_this_machine() {
    let local = Recorder::start();
    let (user, _internet) = closed(&format!("'0.0.0.0:{}'", local.port()));
    assert_eq!(run(&user, "", &format!("curl -sS http://0.0.0.0:{}/", local.port())).ok(), "{}");
}
