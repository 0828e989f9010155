//! The decisions, on machines other than this one.

use std::path::{Path, PathBuf};

use super::facts::{Facts, Guarded};
use super::plan::{Mount, Plan};
use super::resolved::{Link, Resolved};
use super::{bubblewrap, guards};

fn resolved(real: &str) -> Resolved {
    Resolved { real: real.into(), links: Vec::new() }
}

fn linked(at: &str, real: &str) -> Resolved {
    Resolved { real: real.into(), links: vec![Link { at: at.into(), target: real.into() }] }
}

fn facts() -> Facts {
    Facts {
        writable: vec![resolved("/home/ana/work")],
        system: vec![resolved("/usr"), resolved("/etc"), linked("/bin", "/usr/bin")],
        user_home: resolved("/home/ana"),
        runtime: vec![resolved("/run"), resolved("/run/user/1000")],
        ours: "/usr/bin/entraclawctl".into(),
        secret: vec![Guarded { resolved: resolved("/home/ana/.entraclaw"), what: "ours" }],
        ..Facts::default()
    }
}

/// On a disk that has `files` and their folders.
fn plan(facts: &Facts, files: &[&str]) -> Plan {
    let list = |folder: &Path| {
        let all = files.iter().flat_map(|file| Path::new(file).ancestors());
        let entries: Vec<_> = all
            .filter(|path| path.parent() == Some(folder))
            .map(|path| (path.into(), None))
            .collect();
        Ok((!entries.is_empty()).then_some(entries))
    };
    Plan::new(facts, list).unwrap()
}

#[test]
fn a_resolver_file_in_run_is_shown_and_nothing_beside_it() {
    let mut facts = facts();
    facts.system.push(linked("/etc/resolv.conf", "/run/systemd/resolve/stub-resolv.conf"));
    let plan = plan(&facts, &[]);
    assert!(plan.shows(Path::new("/run/systemd/resolve/stub-resolv.conf")));
    assert!(!plan.shows(Path::new("/run/systemd/resolve/io.systemd.Resolve")));
    assert_eq!(plan.mounts[Path::new("/bin")], Mount::Link("/usr/bin".into()));
}

#[test]
fn a_secret_among_the_systems_files_is_left_out_wherever_it_may_appear() {
    let mut facts = facts();
    let secrets = [resolved("/etc/later/key"), linked("/etc/pod/token", "/etc/pod/v1/token")];
    facts.secret.extend(secrets.map(|resolved| Guarded { resolved, what: "a credential" }));
    let plan = plan(&facts, &["/etc/hosts", "/etc/pod/v1/token", "/etc/pod/v1/namespace"]);
    let shows = |path| plan.shows(Path::new(path));
    assert!(shows("/etc/hosts") && shows("/etc/pod/v1/namespace"));
    assert!(!shows("/etc/later/key") && !shows("/etc/pod/v1/token") && !shows("/etc/pod/v2/token"));
}

#[test]
fn path_opens_nothing_that_is_hidden_on_purpose() {
    let wide = ["/", "/home", "/home/ana", "/home/ana/.entraclaw/bin", "/run", "/tmp", "/proc/1"];
    let with_path = Facts { path: wide.map(resolved).into(), ..facts() };
    assert_eq!(plan(&with_path, &[]).mounts, plan(&facts(), &[]).mounts);
}

#[test]
fn the_accounts_home_is_guarded_when_home_names_another() {
    let mut facts = Facts { account_home: Some(resolved("/users/ana")), ..facts() };
    facts.readable.push(resolved("/users"));
    assert!(!plan(&facts, &[]).shows(Path::new("/users/ana/.ssh")));
    facts.writable.push(resolved("/users"));
    assert!(guards::check_folders(&facts).unwrap_err().message.contains("holds your home"));
}

#[test]
fn a_name_that_only_begins_like_a_guarded_one_may_be_written() {
    let writable = ["/home/ana/.entraclaw-notes", "/home/an", "/dev/shm/work"].map(resolved).into();
    guards::check_folders(&Facts { writable, ..facts() }).unwrap();
}

#[test]
fn an_abstract_bus_needs_scopes() {
    assert!(guards::check_bus("unix:abstract=/tmp/dbus-x,guid=1", false).is_err());
    guards::check_bus("unix:abstract=/tmp/dbus-x,guid=1", true).unwrap();
    guards::check_bus("unix:path=/run/user/1000/bus", false).unwrap();
}

#[test]
fn the_remedy_follows_the_cause() {
    let ubuntu = |name: &str| name.contains("apparmor").then(|| "1\n".into());
    for (said, part) in [
        ("bwrap: setting up uid map: Permission denied", "AppArmor"),
        ("bwrap: Unknown option --disable-userns", "0.8"),
        ("bwrap: Can't find source path /x", "path"),
    ] {
        assert!(bubblewrap::remedy(said, ubuntu).contains(part), "{said}");
    }
}

#[test]
fn a_place_is_where_the_kernel_would_go() {
    let scratch = tempfile::tempdir().unwrap();
    let at = |name: &str| scratch.path().canonicalize().unwrap().join(name);
    std::fs::create_dir_all(at("a/b")).unwrap();
    for (link, target) in [("first", "second"), ("second", "a/b"), ("loop", "loop")] {
        std::os::unix::fs::symlink(target, at(link)).unwrap();
    }
    let names: Vec<PathBuf> =
        Resolved::of(&at("first/../new")).unwrap().names().map(From::from).collect();
    assert_eq!(names, ["first", "second", "a/new"].map(at));
    assert!(Resolved::of(&at("loop")).is_err());
}
