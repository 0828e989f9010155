//! `--data` and `--output`.

use std::fs;

use super::server::*;
use crate::support::*;

#[test]
fn a_body_of_any_size_arrives_whole_with_its_length() {
    let api = Server::start(|_| reply(201, &[], ""));
    let world = api.world();
    let from_file = format!("call own /a -d @{}", world.home.join("body").display());
    for length in [0, 1, (256 << 10) - 1, 256 << 10, (256 << 10) + 1, 3_000_001] {
        let body: Vec<u8> = (0..length).map(|at| (at % 251) as u8).collect();
        world.write("body", &body);
        world.ctl_with("call own /a -d @-", &body).ok();
        behind_gateway(&world, &from_file).ok();
        for seen in api.seen().iter().rev().take(2) {
            assert!(*seen.body == *body && seen.headers["content-length"] == length.to_string());
        }
    }
}

#[test]
fn a_refusal_is_told_even_in_the_middle_of_a_long_body() {
    let world = World::new();
    world.write("body", vec![b'x'; 20 << 20]);
    let args = format!("--json call tickets /echo -d @{}", world.home.join("body").display());
    for _ in 0..10 {
        world.ctl(&args).error("login_required");
        behind_gateway(&world, &args).error("login_required");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_long_pipe_is_not_held_in_memory_and_leaves_no_file() {
    use std::io::Write;
    use std::process::Stdio;
    use std::sync::mpsc;
    use std::time::Duration;

    let (arrived, whole) = mpsc::channel();
    let (resume, measured) = mpsc::channel();
    let api = Server::start(move |seen| {
        arrived.send(seen.body.len()).unwrap();
        measured.recv().map(|()| reply(201, &[], "")).unwrap()
    });
    let world = api.world();
    let spool = tempfile::tempdir().unwrap();
    let mut call = world.ctl_command("call own /a -d @-");
    let mut call = call.env("TMPDIR", spool.path()).stdin(Stdio::piped()).spawn().unwrap();
    call.stdin.take().unwrap().write_all(&vec![b'x'; 64 << 20]).unwrap();
    assert_eq!(whole.recv_timeout(Duration::from_secs(90)), Ok(64 << 20));
    let peak = peak_memory(call.id());
    let files = fs::read_dir(&spool).unwrap().count();
    resume.send(()).unwrap();
    assert!(call.wait().unwrap().success());
    assert!(peak < 10 << 20 && files == 0, "{peak} held, {files} files");

    let mut call = world.ctl_command("call own /a -d @-");
    let ran = Ran::of(call.env("TMPDIR", spool.path().join("none")), &vec![b'x'; 1 << 20]);
    says(&ran.fails(5), &["TMPDIR"]);
}

#[test]
fn a_pipe_gets_the_bytes_as_they_came() {
    const BODY: &str = "{ \"b\":1.10,\t\"a\":\"\x1b[2J\0\"}";
    let api = Server::start(|_| reply(200, &["Content-Type: application/json"], BODY));
    let world = api.world();
    assert_eq!([world.ctl("call own /a").ok(), world.ctl("call own /a -o -").ok()], [BODY; 2]);
}

#[test]
fn a_file_is_replaced_only_by_a_whole_success() {
    let api = Server::start(|seen| match &*seen.line {
        "GET /api/missing" => reply(404, &[], "no such file"),
        "GET /api/half" => reply(200, &["Content-Length: 10"], "half"),
        _ => reply(200, &[], "new"),
    });
    let world = api.world();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("file");
    let save = |args| Ran::of(world.ctl_command(args).current_dir(&folder), b"");
    fs::write(&file, "older").unwrap();
    let missing = save("call own /missing -o file");
    assert_eq!((missing.code, &*missing.stdout), (Some(22), "no such file"));
    save("call own /half -o file").fails(6);
    assert_eq!(fs::read_to_string(&file).unwrap(), "older");

    let ran = save("call own /whole -o file --include");
    assert!(ran.ok().starts_with("HTTP/1.1 200 OK\r\n") && ran.stderr.is_empty(), "{ran:?}");
    assert_eq!(fs::read_to_string(&file).unwrap(), "new");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);

    for args in ["call own /a -X DELETE -o none/file", "call own /a -X DELETE -o ."] {
        says(&save(args).fails(2), &["cannot write"]);
    }
    assert_eq!(api.seen().len(), 3);
}

#[cfg(unix)]
#[test]
fn a_file_keeps_its_mode_and_a_link_its_target() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let api = Server::start(|seen| reply(200, &[], &seen.line));
    let world = api.world();
    let file = world.home.join("file");
    let link = world.home.join("link");
    world.write("file", "private");
    symlink(&file, &link).unwrap();
    for (path, to) in [("/longer", &file), ("/a", &link)] {
        world.ctl(&format!("call own {path} -o {}", to.display())).ok();
        assert_eq!(world.read("file"), format!("GET /api{path}"));
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}
