//! The ways in which servers read a path. They differ in how often they decode, in what ends a
//! segment, and in what they trim from one. No I/O.

use percent_encoding::{percent_decode, percent_decode_str};

const MAX_DECODINGS: usize = 4;
/// Windows' servers turn these into dots and slashes.
const LIKE_DOTS: [char; 4] = ['\u{2024}', '\u{2025}', '\u{fe52}', '\u{ff0e}'];
const LIKE_SLASHES: [char; 6] =
    ['\u{2044}', '\u{2215}', '\u{2216}', '\u{fe68}', '\u{ff0f}', '\u{ff3c}'];

/// `text` as such a server reads it.
pub(crate) fn without_lookalikes(text: &str) -> String {
    text.replace('\u{2025}', "..").replace(LIKE_DOTS, ".").replace(LIKE_SLASHES, "/")
}

pub(crate) fn has_lookalike(text: &str) -> bool {
    text.contains(LIKE_DOTS) || text.contains(LIKE_SLASHES)
}

/// `text`, decoded until nothing changes. `None` if that takes suspiciously long.
pub(crate) fn decode_fully(text: &str) -> Option<Vec<u8>> {
    let mut text = text.as_bytes().to_vec();
    for _ in 0..MAX_DECODINGS {
        let decoded: Vec<u8> = percent_decode(&text).collect();
        if decoded == text {
            return Some(text);
        }
        text = decoded;
    }
    None
}

/// Some servers take `%u002e` for a dot.
pub(crate) fn has_utf16_escape(text: &[u8]) -> bool {
    text.windows(6).any(|six| {
        six[..2].eq_ignore_ascii_case(b"%u") && six[2..].iter().all(u8::is_ascii_hexdigit)
    })
}

/// Whether no server could read `path` as leading above where it starts.
pub(crate) fn stays_below(path: &str) -> bool {
    let climbs = |segment: &[u8]| {
        let name = segment.split(|byte| b";?#".contains(byte)).next().unwrap_or_default();
        name.contains(&b'.') && name.iter().all(|byte| b". ".contains(byte))
    };
    decode_fully(path).is_some_and(|path| {
        !path.starts_with(b"//")
            && !path.iter().any(|byte| *byte == b'\\' || byte.is_ascii_control())
            && !path.split(|byte| *byte == b'/').any(climbs)
    })
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Segment {
    /// Decoded, and in lower case.
    pub(crate) text: String,
    /// Whether a server could read it as another name, or as several.
    pub(crate) is_ambiguous: bool,
}

impl Segment {
    /// Whether it is a sound name to a server that decodes it once. It may still be ambiguous, as
    /// `a;b.txt`, `#1`, `50% off` and a name with a full-width dot are.
    pub(crate) fn is_name(&self) -> bool {
        is_name(&self.text)
    }

    /// The names that servers could take it for. `None` if one could see several, or none.
    pub(crate) fn readings(&self) -> Option<Vec<String>> {
        let mut readings = Vec::new();
        for whole in [self.text.clone(), without_lookalikes(&self.text)] {
            let ends = [whole.find(';'), whole.find('#'), Some(whole.len())];
            readings.extend(ends.into_iter().flatten().map(|end| whole[..end].to_owned()));
        }
        readings.iter().all(|reading| is_name(reading)).then_some(readings)
    }
}

fn is_name(text: &str) -> bool {
    !text.is_empty()
        && !text.contains(['/', '?'])
        && !text.ends_with('.')
        && text.trim() == text
        && percent_decode_str(text).eq(text.bytes())
}

/// The segments of a path, for rules to judge. A final slash does not count. `None` if servers would
/// differ on more than single segments.
pub(crate) fn segments(path: &str) -> Option<Vec<Segment>> {
    let decoded = String::from_utf8(decode_fully(path)?).ok()?;
    let climbs = !stays_below(path) || !stays_below(&without_lookalikes(&decoded));
    if climbs || has_utf16_escape(decoded.as_bytes()) || path.contains('#') || path.contains("//") {
        return None;
    }
    let segment = |raw: &str| {
        let text = percent_decode_str(raw).decode_utf8().ok()?.to_ascii_lowercase();
        let is_ambiguous =
            !is_name(&text) || text.contains(['%', ';', '#']) || has_lookalike(&text);
        Some(Segment { text, is_ambiguous })
    };
    path.split('/').filter(|raw| !raw.is_empty()).map(segment).collect()
}

/// `path` as the most forgiving server reads it: with no lookalikes, and each segment cut at `;`.
pub(crate) fn simplest(path: &[Segment]) -> Vec<Segment> {
    let texts: Vec<_> = path.iter().map(|segment| without_lookalikes(&segment.text)).collect();
    let names = texts.iter().flat_map(|text| text.split('/'));
    let names = names.filter_map(|name| name.split(';').next()).filter(|name| !name.is_empty());
    names.map(|name| Segment { text: name.into(), is_ambiguous: false }).collect()
}
