//! Graph has many paths to one thing. This brings them to one short form, such as `/me/messages/*`.
//!
//! Whatever it does not know has no short form, or one that no table lists. So a spelling that is
//! missing here is denied, and never taken for another.

use url::Url;

use super::keys;
use crate::paths::{self, Segment};

const VERSION: &str = "v1.0";
const ITEM: &str = "/me/drive/items/*";

/// What follows one of these names is an ID, unless it is among [`OPERATIONS`].
#[rustfmt::skip]
const COLLECTIONS: [&str; 28] = [
    "users", "photos", "mailfolders", "messages", "attachments", "calendargroups", "calendars",
    "calendarview", "events", "instances", "drives", "items", "special", "children", "versions",
    "thumbnails", "permissions", "chats", "members", "replies", "lists", "tasks", "checklistitems",
    "linkedresources", "people", "contactfolders", "contacts", "hostedcontents",
];
const OPERATIONS: [&str; 6] =
    ["$count", "delta", "createuploadsession", "replywithquote", "add", "remove"];

/// A path, and the shorter one that leads to the same kind of thing.
const SHORTER: [(&str, &str); 19] = [
    ("/me/photos/*", "/me/photo"),
    ("/me/mailfolders/*/childfolders", "/me/mailfolders"),
    ("/me/mailfolders/*/messages", "/me/messages"),
    ("/me/calendar", "/me/calendars/*"),
    ("/me/calendargroups/*/calendars", "/me/calendars"),
    ("/me/calendargroup/calendars", "/me/calendars"),
    ("/me/calendars/*/events", "/me/events"),
    ("/me/calendars/*/calendarview", "/me/calendarview"),
    ("/me/calendarview/*", "/me/events/*"),
    ("/me/events/*/instances/*", "/me/events/*"),
    ("/drives/*", "/me/drive"),
    ("/me/drives/*", "/me/drive"),
    ("/me/drive/root", ITEM),
    ("/me/drive/special/*", ITEM),
    ("/me/drive/items/*/children/*", ITEM),
    ("/chats", "/me/chats"),
    ("/me/contactfolders/*/childfolders", "/me/contactfolders"),
    ("/me/contactfolders/*/contacts", "/me/contacts"),
    ("/users/*", "/me"),
];

/// The things that are read from Graph, for their recipients or to be shown.
const STORED: [&str; 4] = ["/me/messages/*", "/me/events/*", "/me/chats/*", ITEM];

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Route {
    /// In lower case, without the version, and with `*` for each ID.
    pub(crate) short: String,
    pub(crate) ids: Vec<String>,
    /// The name or ID for which `/me` stands, unless that is the signed-in user's.
    pub(crate) other_user: Option<String>,
    /// How many of the path's segments lead to its message, event, chat or file.
    pub(super) item: usize,
}

impl Route {
    /// `path` is below `base`. `user` is the names of the signed-in user, in lower case.
    pub(crate) fn of(base: &Url, path: &[Segment], user: &[String]) -> Option<Self> {
        let mut folders = base.path().trim_end_matches('/').rsplit('/');
        let is_at_version = folders.next() == Some(VERSION);
        let is_version =
            |folder: &str| [VERSION, "beta"].iter().any(|it| it.eq_ignore_ascii_case(folder));
        match is_at_version {
            true if !folders.any(is_version) => Self::from(path, 0, user),
            false if !base.path().split('/').any(is_version) && path.first()?.text == VERSION => {
                Self::from(path, 1, user)
            }
            _ => None,
        }
    }

    /// Of a rule's path, which has the version or not, as its API's URL needs.
    pub(crate) fn of_rule(path: &[Segment]) -> Option<Self> {
        Self::from(path, usize::from(path.first()?.text == VERSION), &[])
    }

    fn from(path: &[Segment], mut at: usize, user: &[String]) -> Option<Self> {
        let mut route = Self { short: String::new(), ids: Vec::new(), other_user: None, item: 0 };
        while let Some(segment) = path.get(at) {
            at += route.take(segment, &path[at..], user)?;
            if STORED.contains(&&*route.short) {
                route.item = at;
            }
        }
        Some(route)
    }

    /// Follows `segment`, with which `rest` begins. Returns how many segments that took.
    fn take(&mut self, segment: &Segment, rest: &[Segment], user: &[String]) -> Option<usize> {
        let Segment { text, is_ambiguous } = segment;
        let bare = ["microsoft.graph.", "graph."].iter().find_map(|it| text.strip_prefix(it));
        let name = bare.unwrap_or(text);
        let name = name.strip_suffix("()").unwrap_or(name);
        if let Some(function) = function(name) {
            self.push(function);
        } else if let Some((collection, key)) = keys::split(text) {
            self.push(collection);
            self.push_id(&key, *is_ambiguous, user)?;
        } else if self.is_in_drive() && text.contains(':') {
            return self.take_file(rest);
        } else if self.is_at_collection() && bare.is_none() && !OPERATIONS.contains(&name) {
            self.push_id(text, *is_ambiguous, user)?;
        } else {
            let is_word = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'$';
            (!name.is_empty() && name.bytes().all(is_word)).then(|| self.push(name))?;
        }
        Some(1)
    }

    /// `root:/a/b.txt:`, or the like below an item. Without the second colon, all the rest is the
    /// file's path. SDKs encode the whole as one segment.
    fn take_file(&mut self, rest: &[Segment]) -> Option<usize> {
        let mut colons = 0;
        let closes = |segment: &Segment| {
            colons += segment.text.matches(':').count();
            colons > 1
        };
        let length = rest.iter().position(closes).map_or(rest.len(), |last| last + 1);
        let texts: Vec<_> = rest[..length].iter().map(|segment| &*segment.text).collect();
        let whole = texts.join("/");
        let (start, file) = whole.split_once(':')?;
        let file = file.strip_suffix(':').unwrap_or(file);
        // No file's name holds these, and a server that decodes twice would end the path at them.
        let ends_early = paths::decode_fully(file)?.iter().any(|byte| b":?".contains(byte));
        let is_odd = start.contains(['/', '%', '#', '?', ';']) || paths::has_lookalike(start);
        if !file.starts_with('/') || ends_early || is_odd {
            return None;
        }
        match start {
            "root" if !self.is_at_collection() => self.push(start),
            id => self.push_id(id, false, &[])?,
        }
        self.ids.push(file.into());
        (self.short == ITEM).then_some(length)
    }

    fn push_id(&mut self, id: &str, is_ambiguous: bool, user: &[String]) -> Option<()> {
        let is_user = self.short == "/users";
        // The second is what Microsoft's SDKs write for `/me`, and sometimes send.
        let is_own = is_user
            && (["me", "me-token-to-replace"].contains(&id) || user.iter().any(|name| name == id));
        let is_odd = is_ambiguous
            || id.is_empty()
            || id.starts_with(['$', '@'])
            || id.contains(['(', ')'])
            || self.is_in_drive() && id.contains(':');
        if !self.is_at_collection() || is_odd && !is_own {
            return None;
        }
        match is_user {
            true => self.other_user = (!is_own).then(|| id.into()),
            false => self.ids.push(id.into()),
        }
        self.push("*");
        Some(())
    }

    pub(crate) fn is_own(&self) -> bool {
        self.other_user.is_none()
    }

    fn push(&mut self, name: &str) {
        self.short.extend(["/", name]);
        if let Some((_, shorter)) = SHORTER.iter().find(|(long, _)| *long == self.short) {
            self.short.replace_range(.., shorter);
        }
    }

    fn is_at_collection(&self) -> bool {
        self.short.rsplit('/').next().is_some_and(|last| COLLECTIONS.contains(&last))
    }

    fn is_in_drive(&self) -> bool {
        self.short == "/me/drive" || self.short.starts_with("/me/drive/")
    }

    /// Whether `call`, such as `GET /me/messages/*`, is this route with `method`.
    pub(crate) fn is(&self, method: &str, call: &str) -> bool {
        let counted = self.short.strip_suffix("/$count").filter(|_| method == "GET");
        call.split_once(' ').is_some_and(|(own, path)| {
            own == method && path.eq_ignore_ascii_case(counted.unwrap_or(&self.short))
        })
    }
}

/// The name of `search(q='…')` or `delta(token='…')`, if no decoding lets the text end its quotes.
fn function(text: &str) -> Option<&'static str> {
    let forms = [("search", "search(q="), ("delta", "delta(token=")];
    let (name, start) = forms.into_iter().find(|(_, start)| text.starts_with(start))?;
    let is_whole = |text: &str| {
        let argument = text.strip_prefix(start).and_then(|rest| rest.strip_suffix(')'));
        let is_word = |word: &str| word.bytes().all(|byte| byte.is_ascii_alphanumeric());
        argument.is_some_and(|it| keys::unquoted(it).is_some() || is_word(it))
    };
    let decoded = String::from_utf8(paths::decode_fully(text)?).ok()?;
    (is_whole(text) && is_whole(&decoded)).then_some(name)
}
