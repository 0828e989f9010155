//! `limits`: how many calls may pass within a sliding window. Times are milliseconds since the epoch.

use std::collections::VecDeque;

/// The key of a limit on all of a table's calls.
pub const ALL: &str = "*";
const UNITS: [(&str, u64); 3] = [("minute", 60_000), ("hour", 3_600_000), ("day", DAY)];
const DAY: u64 = 86_400_000;

#[derive(Clone, Debug, PartialEq)]
pub struct Limit {
    /// An entry of the table's lists, or [`ALL`].
    pub entry: String,
    pub count: u64,
    pub unit: &'static str,
    window: u64,
}

impl Limit {
    /// `rate` is such as `20/day`.
    pub fn parse(entry: &str, rate: &str) -> Option<Self> {
        let (count, unit) = rate.split_once('/')?;
        let (unit, window) =
            UNITS.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
        let count = count.trim().parse::<u32>().ok().filter(|count| *count > 0)?.into();
        Some(Self { entry: entry.into(), count, unit, window })
    }

    /// Whether it lets through no more than `other`, in any span of time.
    pub(crate) fn is_within(&self, other: &Self) -> bool {
        self.count * other.window.div_ceil(self.window) <= other.count
    }
}

/// One request that counts against the limit on `entry`.
#[derive(Clone, Debug, PartialEq)]
pub struct Use {
    pub entry: String,
    pub is_change: bool,
}

/// The calls that have counted against one entry in the last day. It outlasts any change of the limit.
#[derive(Debug, Default)]
pub struct Tally {
    /// For each second that had any: when the last was, and how many there had been by then.
    seconds: VecDeque<(u64, u64)>,
    /// How many there had been before the first of those.
    before: u64,
}

impl Tally {
    pub fn add(&mut self, count: u64, now: u64) {
        let total = self.total() + count;
        match self.seconds.back_mut() {
            // If the clock has been set back, they count from the later time.
            Some(last) if last.0 / 1000 >= now / 1000 => *last = (last.0.max(now), total),
            _ => self.seconds.push_back((now, total)),
        }
        while let Some((_, total)) = self.seconds.pop_front_if(|(at, _)| *at + DAY <= now) {
            self.before = total;
        }
    }

    /// Takes back `count` that were added at `time`, for a call that was not sent after all.
    pub fn take_back(&mut self, count: u64, time: u64) {
        let later = self.seconds.iter_mut().rev().take_while(|(at, _)| *at >= time);
        later.for_each(|(_, total)| *total = total.saturating_sub(count));
    }

    pub fn left(&self, limit: &Limit, now: u64) -> u64 {
        let over = self.seconds.partition_point(|(at, _)| at + limit.window <= now);
        let past = over.checked_sub(1).map_or(self.before, |last| self.seconds[last].1);
        limit.count.saturating_sub(self.total().saturating_sub(past))
    }

    /// The seconds until `count` more fit, which is zero if they do now. `None` if they never will.
    pub fn wait(&self, limit: &Limit, count: u64, now: u64) -> Option<u64> {
        if count <= self.left(limit, now) {
            return Some(0);
        }
        let must_pass = (self.total() + count).saturating_sub(limit.count);
        let (last, _) =
            self.seconds.get(self.seconds.partition_point(|(_, total)| *total < must_pass))?;
        Some((last + limit.window).saturating_sub(now).div_ceil(1000).max(1))
    }

    fn total(&self) -> u64 {
        self.seconds.back().map_or(self.before, |(_, total)| *total)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { failure_persistence: None, ..Default::default() })]

        #[test]
        fn no_window_holds_too_many_and_the_wait_is_long_enough(
            steps in prop::collection::vec((0..40_000u64, 1..4u64), 1..80),
        ) {
            let limit = Limit::parse(ALL, "5/minute").unwrap();
            let mut tally = Tally::default();
            let mut passed = Vec::new();
            let mut now = DAY;
            for (pause, count) in steps {
                now += pause;
                let within = |span| passed.iter().filter(|at| **at + span > now).count() as u64;
                match tally.wait(&limit, count, now).unwrap() {
                    0 => {
                        prop_assert!(within(60_000) + count <= 5);
                        tally.add(count, now);
                        passed.extend((0..count).map(|_| now));
                    }
                    wait => {
                        prop_assert!(within(61_000) + count > 5 && wait <= 60);
                        prop_assert_eq!(tally.wait(&limit, count, now + wait * 1000), Some(0));
                    }
                }
            }
        }
    }

    #[test]
    fn a_day_passes_a_clock_set_back_frees_nothing_and_too_many_never_fit() {
        let limit = Limit::parse(ALL, " 2 / Day").unwrap();
        let mut tally = Tally::default();
        tally.add(1, 5 * DAY);
        tally.add(1, 3 * DAY);
        assert_eq!([3, 5, 6].map(|day| tally.left(&limit, day * DAY)), [0, 0, 2]);
        assert_eq!(tally.wait(&limit, 3, 9 * DAY), None);
        tally.add(2, 9 * DAY);
        tally.take_back(1, 9 * DAY);
        assert_eq!((tally.left(&limit, 9 * DAY), tally.seconds.len()), (1, 1));
    }
}
