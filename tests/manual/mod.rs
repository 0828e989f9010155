//! The manual, held against the real programs.

#[cfg(target_os = "linux")]
mod keys;
mod openapi;

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

struct Page {
    path: PathBuf,
    /// All that is outside fenced blocks.
    prose: String,
    /// Each fenced block's language and text.
    blocks: Vec<(String, String)>,
}

impl Page {
    fn read(path: PathBuf) -> Self {
        let mut prose = String::new();
        let mut blocks = Vec::new();
        let mut fenced = false;
        for line in fs::read_to_string(&path).unwrap().lines() {
            if let Some(language) = line.trim_start().strip_prefix("```") {
                fenced = !fenced;
                blocks.extend(fenced.then(|| (language.to_owned(), String::new())));
            } else {
                let text = if fenced { &mut blocks.last_mut().unwrap().1 } else { &mut prose };
                *text += &format!("{line}\n");
            }
        }
        Self { path, prose, blocks }
    }

    /// What follows `entraclawctl`, wherever the page shows it run.
    fn commands(&self) -> Vec<Vec<String>> {
        let spans = self.prose.split('`').skip(1).step_by(2);
        let mut lines: Vec<_> = spans.map(|span| span.replace('\n', " ")).collect();
        for (language, text) in &self.blocks {
            let is_shell = ["sh", "bash", "powershell"].contains(&language.as_str());
            let text = text.replace("\\\n", " ").replace("`\n", " ");
            let typed =
                text.lines().map(str::trim).filter(|line| is_shell || line.starts_with('$'));
            let uncommented = |line: &str| line.split("# ").next().map(str::to_owned);
            lines.extend(typed.filter_map(uncommented));
        }
        let uses = lines.iter().flat_map(|line| {
            line.match_indices("entraclawctl ").map(|(at, name)| words(&line[at + name.len()..]))
        });
        uses.filter(|words| !words.is_empty()).collect()
    }

    /// The names that GitHub gives its headings.
    fn anchors(&self) -> Vec<String> {
        let headings = self.prose.lines().filter(|line| line.starts_with('#'));
        let anchor = |heading: &str| {
            let title = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            title.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
        };
        headings.map(anchor).collect()
    }
}

fn pages() -> Vec<Page> {
    let root = Path::new(ROOT);
    let docs = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let docs = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    docs.chain(["README.md", "CONTRIBUTING.md"].map(|name| root.join(name)))
        .map(Page::read)
        .collect()
}

/// Splits as a shell would, up to the end of the first command or of its own options.
fn words(line: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut rest = line.trim_start();
    while !rest.is_empty() && !rest.starts_with(['|', '&', ';', ')', '>', '#', '…']) {
        let mut quote = None;
        let end = rest.find(|letter: char| {
            match quote {
                Some(open) if letter == open => quote = None,
                None if "'\"".contains(letter) => quote = Some(letter),
                _ => {}
            }
            quote.is_none() && " ;)".contains(letter)
        });
        let (word, after) = rest.split_at(end.unwrap_or(rest.len()));
        if ["<", "--", "2>", "2>&1"].contains(&word) || word.starts_with("<<") {
            break;
        }
        words.push(word.replace(['\'', '"'], ""));
        rest = after.trim_start();
    }
    words
}

#[track_caller]
fn assert_none(checked: usize, problems: &[String]) {
    assert!(checked >= 5, "only {checked} were found, so the search is broken");
    assert!(problems.is_empty(), "\n{}", problems.join("\n"));
}

#[test]
fn every_command_is_one_that_the_parser_takes() {
    let world = World::new();
    // The parser refuses an unknown word or a bad value before it comes to `--help`, which keeps
    // the command from running. It does not get as far as asking for what is missing.
    let parse = |words: &[String]| {
        // Should `exec` take `--help` for its command's, it finds no daemon and runs nothing.
        Ran::of(world.command(CTL).env("ENTRACLAW_NO_SPAWN", "1").args(words).arg("--help"), b"")
    };
    for wrong in ["tokens", "token --scope x", "token --format xml", "login --port", "stop now"] {
        assert_eq!(parse(&words(wrong)).code, Some(2), "{wrong}");
    }
    let mut checked = 0;
    let mut problems = Vec::new();
    for page in pages() {
        for words in page.commands() {
            let ran = parse(&words);
            checked += 1;
            // A synopsis has words such as SHELL where a value goes.
            let is_placeholder = |word: &String| {
                word.bytes().all(|byte| byte.is_ascii_uppercase())
                    && ran.stderr.starts_with(&format!("error: invalid value '{word}'"))
            };
            if ran.code != Some(0) && !words.iter().any(is_placeholder) {
                let why = ran.stderr.lines().next().unwrap_or_default();
                problems.push(format!("{}: {}: {why}", page.path.display(), words.join(" ")));
            }
        }
    }
    assert_none(checked, &problems);
}

/// A sample with what a fragment leaves unsaid, and with the sandbox for every address.
fn whole_config(sample: &str, world: &World) -> String {
    let sets =
        |text: &str, key: &str| text.lines().any(|line| line.starts_with(&format!("{key} ")));
    let mut config = String::new();
    let top = format!("\n{sample}");
    let top = top.split("\n[").next().unwrap();
    let url = world.sandbox.url();
    for (key, value) in [("tenant", TENANT_DOMAIN), ("authority_host", url), ("graph_host", url)] {
        if !sets(top, key) {
            config += &format!("{key} = \"{value}\"\n");
        }
    }
    for line in sample.lines() {
        config += &format!("{}\n", line.replace("\"…\"", &format!("\"{CLIENT_ID}\"")));
        if sets(line, "managed_identity") && !sets(sample, "managed_identity_endpoint") {
            let url = world.sandbox.managed_identity_url();
            config += &format!("managed_identity_endpoint = \"{url}\"\n");
        }
    }
    for line in sample.lines().filter(|line| sets(line, "app") || sets(line, "login_app")) {
        let table = format!("[apps.{}]", line.split('"').nth(1).unwrap());
        if !config.contains(&table) {
            config += &format!("{table}\nclient_id = \"{WEB_ID}\"\n");
        }
    }
    config
}

#[test]
fn every_config_sample_is_one_that_the_daemon_takes() {
    let world = World::new();
    world.ctl("start").ok();
    let reload = |sample: &str| {
        world.write("config.toml", whole_config(sample, &world));
        world.ctl("reload")
    };
    says(&reload("[agents.a]\nact_as = \"user\"").fails(5), &["acts_as"]);
    let mut checked = 0;
    let mut problems = Vec::new();
    for page in pages() {
        for (_, sample) in page.blocks.iter().filter(|(language, _)| language == "toml") {
            // Another program's file says so in its first line, as in `# Cargo.toml`.
            let first = sample.lines().next().unwrap_or_default();
            if first.starts_with('#') && first.ends_with(".toml") && !first.contains("entraclaw") {
                continue;
            }
            let ran = reload(sample);
            checked += 1;
            if ran.code != Some(0) {
                problems.push(format!("{}:\n{sample}{}", page.path.display(), ran.stderr));
            }
        }
    }
    assert_none(checked, &problems);
}

#[test]
fn every_relative_link_leads_somewhere() {
    let mut checked = 0;
    let mut problems = Vec::new();
    for page in pages() {
        let links = page.prose.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let folder = page.path.parent().unwrap();
            let target = if file.is_empty() { page.path.clone() } else { folder.join(file) };
            let has_anchor = |target| Page::read(target).anchors().contains(&anchor.into());
            checked += 1;
            if !target.exists() || !anchor.is_empty() && !has_anchor(target) {
                problems.push(format!("{}: {link}", page.path.display()));
            }
        }
    }
    assert_none(checked, &problems);
}
