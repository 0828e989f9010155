//! The scopes that an agent's rules need.

use crate::rule::Rules;

/// Of the scopes that presets need, those that a new tenant's users may not consent to themselves.
#[rustfmt::skip]
const FOR_ADMINS: [&str; 8] = [
    "Mail.Read", "Mail.ReadWrite", "Calendars.Read", "Calendars.ReadWrite", "Chat.Read", "Tasks.Read",
    "Tasks.ReadWrite", "People.Read",
];
/// Lets the daemon read who is in a chat.
const CHAT_MEMBERS: &str = "Chat.ReadBasic";

pub fn needs_admin(scope: &str) -> bool {
    FOR_ADMINS.contains(&scope)
}

/// `scopes` as a list to read, which says who may consent to them.
pub fn describe(scopes: &[impl AsRef<str>]) -> String {
    let all: Vec<_> = scopes.iter().map(AsRef::as_ref).collect();
    let for_admins: Vec<_> = all.iter().copied().filter(|scope| needs_admin(scope)).collect();
    match for_admins.join(", ") {
        none if none.is_empty() => all.join(", "),
        some => format!("{} (in a new tenant, an admin must consent to {some})", all.join(", ")),
    }
}

/// Each once, in the order of the presets that need them.
pub fn needed<'a>(tables: impl IntoIterator<Item = &'a Rules>) -> Vec<&'static str> {
    let mut all = Vec::new();
    for Rules { entries, recipients, .. } in tables {
        let mut own: Vec<_> = entries.presets().flat_map(|preset| preset.scopes).copied().collect();
        if recipients.is_some() && own.contains(&"ChatMessage.Send") && !own.contains(&"Chat.Read")
        {
            own.push(CHAT_MEMBERS);
        }
        for scope in own {
            if !all.contains(&scope) {
                all.push(scope);
            }
        }
    }
    all
}

/// Those of `needed` that no scope in `held` is as good as. Entra may spell a scope with its resource.
pub fn lacking<'a>(needed: &[&'a str], held: &[&str]) -> Vec<&'a str> {
    let held: Vec<_> =
        held.iter().map(|it| it.rsplit('/').next().unwrap_or(it).to_ascii_lowercase()).collect();
    let is_held = |scope: &str| held.iter().any(|held| includes(held, &scope.to_ascii_lowercase()));
    needed.iter().copied().filter(|scope| !is_held(scope)).collect()
}

fn includes(held: &str, scope: &str) -> bool {
    const LEVELS: [&str; 3] = ["readbasic", "read", "readwrite"];
    let held =
        [".all", ".shared"].iter().find_map(|wider| held.strip_suffix(wider)).unwrap_or(held);
    let level = |scope: &'_ str| {
        let (area, level) = scope.split_once('.')?;
        Some((area.to_owned(), LEVELS.iter().position(|known| *known == level)?))
    };
    held == scope
        || held == "chat.readwrite" && ["chatmessage.send", "chat.create"].contains(&scope)
        || level(held)
            .zip(level(scope))
            .is_some_and(|(held, own)| held.0 == own.0 && held.1 > own.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wider_scope_stands_for_a_narrower_one_and_not_the_reverse() {
        let needed = ["Mail.Read", "Mail.Send", "Files.ReadWrite", "Chat.Create", "User.Read"];
        let held =
            ["https://graph.microsoft.com/mail.readwrite", "Files.Read.All", "Chat.ReadWrite"];
        assert_eq!(lacking(&needed, &held), ["Mail.Send", "Files.ReadWrite", "User.Read"]);
    }
}
