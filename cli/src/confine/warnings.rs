//! What the wall will not hold in this run, though the person may expect it to. No I/O.

use super::facts::Facts;
use super::plan::Plan;

pub(super) fn all(facts: &Facts, plan: &Plan) -> Vec<String> {
    let hidden = facts.readable.iter().filter_map(|resolved| {
        let what = facts.never_shown(&resolved.real)?;
        Some(format!("{} stays hidden: it is, or is in, {what}", resolved.real.display()))
    });
    // One that a flag names is shown on purpose.
    let named = || facts.readable.iter().chain(&facts.writable);
    let shown = facts.sensitive.iter().filter(|one| plan.shows(&one.resolved.real));
    let shown = shown.filter(|one| named().all(|flag| flag.real != one.resolved.real)).map(|one| {
        format!(
            "the command can reach {} ({}). Show it narrower folders",
            one.what,
            one.resolved.real.display()
        )
    });
    let display = facts.has_open_display.then(|| {
        "this kernel cannot close your X11 display to the command, which can then type into your windows. Use Linux 6.12 or later, with Landlock".into()
    });
    let root = facts.is_root.then(|| {
        "the command runs as root, and so can read root's files, such as /etc/shadow. Run it as another user".into()
    });
    hidden.chain(shown).chain(display).chain(root).collect()
}
