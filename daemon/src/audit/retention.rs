//! What is kept of a file that is about to rotate away. Whoever has written most loses their oldest
//! lines first, so no agent can push out another's past. Every call here blocks.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::Path;

use entraclaw_common::audit::{AuditEntry, AuditRecord};
use entraclaw_common::files::{private, with_suffix};

use super::quota::is_owners;

#[derive(PartialEq, Eq, Hash)]
enum Writer {
    Agent(String),
    /// Sign-ins and the like, which the person's own requests for tokens must not push out.
    Changes,
    Other,
}

fn writer(line: &[u8]) -> Option<Writer> {
    let AuditEntry { event, gateway, agent, outcome, .. } =
        serde_json::from_slice::<AuditRecord>(line).ok()?.entry;
    Some(match gateway.or(agent.filter(|_| outcome == "ok")) {
        _ if is_owners(&event) => Writer::Changes,
        Some(name) => Writer::Agent(name),
        None => Writer::Other,
    })
}

/// Moves the lines of `leaving` into `kept`, and cuts that down to `limit` bytes.
pub(super) fn keep(kept: &Path, leaving: &Path, limit: usize) -> io::Result<()> {
    if !leaving.exists() {
        return Ok(());
    }
    let mut left: HashMap<Writer, usize> = HashMap::new();
    each_line([kept, leaving], |writer, line| {
        *left.entry(writer).or_default() += line.len() + 1;
        Ok(())
    })?;
    let share = fair_share(left.values().copied().collect(), limit);
    let new = with_suffix(kept, ".new");
    let mut file = BufWriter::new(private().write(true).truncate(true).open(&new)?);
    each_line([kept, leaving], |writer, line| {
        let left = left.entry(writer).or_default();
        if *left <= share {
            return file.write_all(&[line, b"\n"].concat());
        }
        *left = left.saturating_sub(line.len() + 1);
        Ok(())
    })?;
    file.into_inner()?.sync_all()?;
    fs::rename(new, kept)?;
    fs::remove_file(leaving)
}

fn each_line(
    paths: [&Path; 2],
    mut visit: impl FnMut(Writer, &[u8]) -> io::Result<()>,
) -> io::Result<()> {
    for path in paths.into_iter().filter(|path| path.exists()) {
        for line in BufReader::new(File::open(path)?).split(b'\n') {
            let line = line?;
            writer(&line).map(|writer| visit(writer, &line)).transpose()?;
        }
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
