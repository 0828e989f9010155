//! Entra's clock, which is the one that tokens and assertions are dated by.

use crate::runtime::clock::Moment;

#[derive(Default)]
pub(super) struct Clock {
    /// The date of Entra's last reply, and when that came.
    told: Option<(u64, Moment)>,
}

impl Clock {
    pub(super) fn set(&mut self, date: u64, now: Moment) {
        self.told = Some((date, now));
    }

    /// If our own clock has been set since, this errs on the late side: no expired token passes,
    /// and a refusal leads to asking Entra the time.
    pub(super) fn read(&self, now: Moment) -> u64 {
        self.told.map_or(now.epoch(), |(date, then)| date + now.since(then).as_secs())
    }

    /// The seconds by which it was ahead of ours, at its last reply.
    pub(super) fn skew(&self) -> i64 {
        self.told.map_or(0, |(date, then)| date as i64 - then.epoch() as i64)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn setting_our_clock_never_makes_entras_early() {
        let at = |wall, steady| Moment {
            wall: Duration::from_secs(wall),
            steady: Duration::from_secs(steady),
        };
        let mut clock = Clock::default();
        assert_eq!(clock.read(at(20_000, 0)), 20_000);
        clock.set(9_000, at(20_000, 0));
        assert_eq!((clock.read(at(20_060, 60)), clock.skew()), (9_060, -11_000));
        assert_eq!(clock.read(at(9_060, 60)), 9_060, "set back");
        assert_eq!(clock.read(at(23_600, 60)), 12_600, "an hour asleep");
    }
}
