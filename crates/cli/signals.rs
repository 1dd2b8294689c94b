//! Signals that ask a run to stop in good order.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use signal_hook::consts::signal;
use signal_hook::flag;

#[derive(Clone, Default)]
pub struct Signals(Arc<AtomicBool>);

impl Signals {
    /// A second Ctrl-C ends the process at once.
    pub fn catch() -> Signals {
        const CANNOT_FAIL: &str = "these signals can be caught";
        let (signals, is_impatient) = (Signals::default(), Arc::new(AtomicBool::new(false)));
        flag::register_conditional_default(signal::SIGINT, is_impatient.clone()).expect(CANNOT_FAIL);
        flag::register(signal::SIGINT, is_impatient).expect(CANNOT_FAIL);
        for number in [
            signal::SIGINT,
            signal::SIGTERM,
            #[cfg(unix)]
            signal::SIGUSR1,
        ] {
            flag::register(number, signals.0.clone()).expect(CANNOT_FAIL);
        }
        // Caught, a file size limit makes the write fail with an error instead of killing the process.
        #[cfg(unix)]
        flag::register(signal::SIGXFSZ, Arc::default()).expect(CANNOT_FAIL);
        signals
    }

    pub fn set(&self, has_come: bool) {
        self.0.store(has_come, Ordering::Relaxed);
    }

    pub fn has_come(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
