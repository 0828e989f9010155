//! The time, as a value to pass around.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// One reading of both clocks. Expiry goes by the wall clock, because the steady one can stand
/// still while a laptop sleeps. The steady one shows when the wall clock has been set back.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub(crate) wall: Duration,
    pub(crate) steady: Duration,
}

pub(crate) type Clock = Arc<dyn Fn() -> Moment + Send + Sync>;

impl Moment {
    pub(crate) fn now() -> Self {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        let wall = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self { wall, steady: START.elapsed() }
    }

    pub(crate) fn epoch(self) -> u64 {
        self.wall.as_secs()
    }

    /// The time since `earlier`, by whichever clock has run further.
    pub(crate) fn since(self, earlier: Self) -> Duration {
        self.wall.saturating_sub(earlier.wall).max(self.steady.saturating_sub(earlier.steady))
    }

    /// Whether the wall clock has lost more since `earlier` than adjusting its rate explains.
    pub(crate) fn set_back_since(self, earlier: Self) -> bool {
        let passed = self.steady.saturating_sub(earlier.steady);
        self.wall + Duration::from_secs(1) + passed / 1000 < earlier.wall + passed
    }
}
