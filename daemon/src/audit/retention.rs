//! What is kept of the trail. Changes go only by their age. Of the other lines, whoever has written
//! most loses their oldest first, so no agent can push out another's past. Every call here blocks.

use std::collections::HashMap;
use std::fs;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use entraclaw_common::files::{private, with_suffix};
use entraclaw_common::trail::{self, CURRENT, PREVIOUS, REMAINDER};
use serde::Deserialize;

use super::quota::is_owners;

/// As much of a line as decides what becomes of it.
#[derive(Default, Deserialize)]
pub(super) struct Line {
    pub(super) time: u64,
    event: String,
    outcome: String,
    gateway: Option<String>,
    agent: Option<String>,
    #[serde(default)]
    kept: bool,
    #[serde(default)]
    pub(super) api: String,
    #[serde(default)]
    pub(super) counted: HashMap<String, u64>,
}

#[derive(PartialEq, Eq, Hash)]
enum Author {
    Agent(String),
    /// Sign-ins and the like, which the person's own requests for tokens must not push out.
    Person,
    Other,
}

impl Line {
    fn author(self) -> Author {
        match self.gateway.or(self.agent.filter(|_| self.outcome == "ok")) {
            _ if is_owners(&self.event) => Author::Person,
            Some(name) => Author::Agent(name),
            None => Author::Other,
        }
    }
}

/// Begins a new file. A crash on the way leaves some lines twice, and loses none.
pub(super) fn rotate(home: &Path, limit: usize) -> io::Result<()> {
    let previous = home.join(PREVIOUS);
    if previous.exists() {
        archive(home, &previous)?;
        keep(&home.join(REMAINDER), &previous, limit)?;
    }
    fs::rename(home.join(CURRENT), previous)
}

/// Copies the changes of `leaving` into a file of their own.
fn archive(home: &Path, leaving: &Path) -> io::Result<()> {
    let mut times = Vec::new();
    // The name follows from the lines, so a second try after a crash makes the same file.
    let mut name = DefaultHasher::new();
    each_line(
        &[leaving],
        |_| true,
        |line, text| {
            if line.kept {
                times.push(line.time);
                name.write(text);
            }
            Ok(())
        },
    )?;
    let (Some(first), Some(last)) = (times.iter().min(), times.iter().max()) else { return Ok(()) };
    let path = trail::archive_path(home, &(*first..=*last), name.finish() >> 32);
    rewrite(&path, &[leaving], |line, _| line.kept)
}

/// Moves the other lines of `leaving` into `kept`, and cuts that down to `limit` bytes.
fn keep(kept: &Path, leaving: &Path, limit: usize) -> io::Result<()> {
    let mut left: HashMap<Author, usize> = HashMap::new();
    each_line(
        &[kept, leaving],
        |_| true,
        |line, text| {
            if !line.kept {
                *left.entry(line.author()).or_default() += text.len() + 1;
            }
            Ok(())
        },
    )?;
    let share = fair_share(left.values().copied().collect(), limit);
    rewrite(kept, &[kept, leaving], |line, length| {
        if line.kept {
            return false;
        }
        let left = left.entry(line.author()).or_default();
        let fits = *left <= share;
        if !fits {
            *left = left.saturating_sub(length + 1);
        }
        fits
    })?;
    fs::remove_file(leaving)
}

/// Removes the changes from before `time`.
pub(super) fn expire(home: &Path, time: u64, limit: usize) -> io::Result<()> {
    let has_expired = |path: &Path| {
        let mut found = false;
        each_line(
            &[path],
            |at| at < time,
            |line, _| {
                found |= line.kept;
                Ok(())
            },
        )
        .map(|()| found)
    };
    let stays = |line: Line, _| !line.kept || line.time >= time;
    // The current file is never rewritten, since others may be following it.
    if has_expired(&home.join(CURRENT))? {
        rotate(home, limit)?;
    }
    let previous = home.join(PREVIOUS);
    if has_expired(&previous)? {
        rewrite(&previous, &[&previous], stays)?;
    }
    for archive in trail::archives(home)? {
        if *archive.times.end() < time {
            fs::remove_file(archive.path)?;
        } else if *archive.times.start() < time && has_expired(&archive.path)? {
            rewrite(&archive.path, &[&archive.path], stays)?;
        }
    }
    Ok(())
}

/// Tells `visit` of each line of an agent's change since `time`, with its agent and length.
pub(super) fn each_change(
    home: &Path,
    time: u64,
    mut visit: impl FnMut(&str, &Line, usize),
) -> io::Result<()> {
    let archives = trail::archives(home)?.into_iter().filter(|it| *it.times.end() >= time);
    for path in archives.map(|it| it.path).chain([home.join(PREVIOUS), home.join(CURRENT)]) {
        each_line(
            &[&path],
            |at| at >= time,
            |line, text| {
                line.agent
                    .iter()
                    .filter(|_| line.kept)
                    .for_each(|agent| visit(agent, &line, text.len() + 1));
                Ok(())
            },
        )?;
    }
    Ok(())
}

/// Replaces `path` with those lines of `sources` that `stays`, which is also given each one's length.
fn rewrite(
    path: &Path,
    sources: &[&Path],
    mut stays: impl FnMut(Line, usize) -> bool,
) -> io::Result<()> {
    let new = with_suffix(path, ".new");
    let mut write = || {
        let mut file = BufWriter::new(private().truncate(true).open(&new)?);
        each_line(
            sources,
            |_| true,
            |line, text| match stays(line, text.len()) {
                true => file.write_all(text).and_then(|()| file.write_all(b"\n")),
                false => Ok(()),
            },
        )?;
        file.into_inner()?.sync_all()?;
        fs::rename(&new, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&new)))
}

/// Visits the lines whose time `is_wanted`. A damaged one is kept as a read would be, and so counted.
fn each_line(
    paths: &[&Path],
    is_wanted: impl Fn(u64) -> bool,
    mut visit: impl FnMut(Line, &[u8]) -> io::Result<()>,
) -> io::Result<()> {
    for path in paths {
        let Some(file) = trail::open(path)? else { continue };
        trail::each_line(file, |_, text| {
            match is_wanted(trail::time_of(text).unwrap_or_default()) {
                true => visit(serde_json::from_slice(text).unwrap_or_default(), text),
                false => Ok(()),
            }
        })?;
    }
    Ok(())
}

/// The most that anyone may keep, once those who need less have all that they need.
fn fair_share(mut needs: Vec<usize>, mut room: usize) -> usize {
    needs.sort_unstable();
    for (served, need) in needs.iter().enumerate() {
        let share = room / (needs.len() - served);
        if *need > share {
            return share;
        }
        room -= need;
    }
    usize::MAX
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn however_long_one_agent_floods_the_others_lines_stay() {
        let folder = tempfile::tempdir().unwrap();
        let kept = folder.path().join("kept");
        let leaving = folder.path().join("leaving");
        let line = |time: u32, event: &str, gateway: &str| {
            format!(r#"{{"time":{time},"event":"{event}",{gateway}"outcome":"ok","count":1}}"#)
                + "\n"
        };
        let past = line(0, "login", "") + &line(1, "token", r#""gateway":"good","#);
        fs::write(&leaving, &past).unwrap();
        keep(&kept, &leaving, 1000).unwrap();
        let bad = |time| line(time, "token", r#""gateway":"bad","#);
        for round in 1..5 {
            fs::write(&leaving, (0..100).map(|n| bad(round * 100 + n)).collect::<String>())
                .unwrap();
            keep(&kept, &leaving, 1000).unwrap();
        }
        let text = fs::read_to_string(&kept).unwrap();
        assert!(text.starts_with(&past) && text.ends_with(&bad(499)), "{text}");
        assert!((900..=1000).contains(&text.len()) && !leaving.exists());
    }
}
