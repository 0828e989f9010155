//! Times and lengths of time, for people to read.

use std::time::{SystemTime, UNIX_EPOCH};

/// The wall clock, in seconds since the epoch.
pub fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs())
}

/// `45s`, `59m`, `3h 5m`, `12d`.
pub fn span(seconds: u64) -> String {
    match seconds {
        0..120 => format!("{seconds}s"),
        120..3600 => format!("{}m", seconds / 60),
        3600..172_800 => format!("{}h {}m", seconds / 3600, seconds % 3600 / 60),
        _ => format!("{}d", seconds / 86_400),
    }
}

/// The seconds in `90s`, `15m`, `2h` or `7d`.
pub fn parse_span(text: &str) -> Option<u64> {
    [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)].iter().find_map(|(unit, seconds)| {
        text.strip_suffix(*unit)?.parse::<u64>().ok()?.checked_mul(*seconds)
    })
}

/// `2026-12-21T05:13:44Z`.
pub fn rfc3339(epoch: u64) -> String {
    let time = i64::try_from(epoch).ok().and_then(|epoch| jiff::Timestamp::from_second(epoch).ok());
    time.unwrap_or(jiff::Timestamp::MAX).to_string()
}

/// The reverse of [`rfc3339`]. A bare date means its first moment, in UTC.
pub fn parse_rfc3339(text: &str) -> Option<u64> {
    let time = text.parse::<jiff::Timestamp>().or_else(|_| format!("{text}T00:00:00Z").parse());
    time.ok()?.as_second().try_into().ok()
}
