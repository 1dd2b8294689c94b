//! Sending a new thread's `tracing` events where those of its parent go.

use tracing::Dispatch;
use tracing::dispatcher::{get_default, with_default};
use tracing::subscriber::NoSubscriber;

/// Wraps the work of a new thread, so that two solvers in one process can each have a subscriber of their own.
pub fn with_callers_subscriber(work: impl FnOnce() + Send) -> impl FnOnce() + Send {
    let subscriber = get_default(Dispatch::clone);
    // With none yet, the thread must hear of a global one that is set later.
    move || if subscriber.is::<NoSubscriber>() { work() } else { with_default(&subscriber, work) }
}
