//! `agent presets`.

use clap::builder::PossibleValuesParser;
use entraclaw_rules::graph::{PRESETS, Preset, scopes};
use serde_json::{Value, json};

use crate::terminal::failure::Result;
use crate::terminal::output::{Output, columns};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Show this one, with each of its calls
    #[arg(value_parser = PossibleValuesParser::new(PRESETS.iter().map(|preset| preset.name)), hide_possible_values = true)]
    preset: Option<String>,
}

const ADMIN_NOTE: &str = "* In a new tenant, an admin must consent to this scope.";

pub(super) fn run(args: &Args, out: Output) -> Result {
    let is_meant = |preset: &&Preset| args.preset.as_deref().is_none_or(|name| name == preset.name);
    let presets: Vec<_> = PRESETS.iter().filter(is_meant).collect();
    out.show(
        &json!({ "presets": presets.iter().copied().map(to_json).collect::<Vec<_>>() }),
        || {
            let rows = presets
                .iter()
                .map(|preset| [preset.name.into(), preset.about.into(), marked_scopes(preset)]);
            let mut lines = columns(
                [["PRESET", "LETS AN AGENT", "SCOPES"].map(String::from)].into_iter().chain(rows),
            );
            if let [Preset { calls, expands, .. }] = presets[..] {
                lines.push("\nIts calls, below /v1.0, each in its shortest spelling:".into());
                lines.extend(calls.iter().map(|call| format!("  {call}")));
                lines.extend(
                    (!expands.is_empty())
                        .then(|| format!("$expand may name: {}", expands.join(", "))),
                );
            }
            if presets
                .iter()
                .flat_map(|preset| preset.scopes)
                .any(|scope| scopes::needs_admin(scope))
            {
                lines.push(format!("\n{ADMIN_NOTE}"));
            }
            lines.join("\n")
        },
    )
}

fn marked_scopes(preset: &Preset) -> String {
    let marked =
        |scope: &&str| format!("{scope}{}", if scopes::needs_admin(scope) { "*" } else { "" });
    preset.scopes.iter().map(marked).collect::<Vec<_>>().join(" ")
}

fn to_json(Preset { name, about, scopes, calls, expands }: &Preset) -> Value {
    let admin_scopes: Vec<_> = scopes.iter().filter(|scope| scopes::needs_admin(scope)).collect();
    json!({ "name": name, "about": about, "scopes": scopes, "admin_scopes": admin_scopes, "calls": calls, "expands": expands })
}
