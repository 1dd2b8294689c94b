//! Saying what a rank is stuck in between steps: a call that waits for other ranks, or work that they wait for.
//!
//! The stuck thread cannot speak, so another looks on.

use std::io;
use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::{Address, Comm, Layout, Receiver, Reduce, Reducer, Sender, SharedFile, Transport, with_callers_subscriber};

/// The name of this machine.
pub fn host_name() -> String {
    hostname::get().map_or("an unnamed host".into(), |name| name.to_string_lossy().into())
}

#[derive(Default)]
struct State {
    /// What the rank is doing, with the innermost last. None stands for a wait for other ranks.
    activities: Vec<Option<String>>,
    /// When that last changed, unless it has been reported since.
    since: Option<Instant>,
    rank: usize,
}

impl State {
    fn complaint(&mut self, patience: Duration) -> Option<String> {
        let is_waiting = self.activities.last()?.is_none();
        self.since.take_if(|since| since.elapsed() >= patience)?;
        let (rank, host, work) = (self.rank, host_name(), self.activities.iter().flatten().next_back());
        Some(match work {
            Some(work) if !is_waiting => format!("rank {rank} on {host} has been {work} for {patience:?}"),
            Some(work) => format!("rank {rank} on {host} has waited {patience:?} for other ranks, while {work}"),
            None => format!("rank {rank} on {host} has waited {patience:?} for other ranks, between steps"),
        })
    }
}

/// Warns once of each activity that takes too long. Clones share it.
#[derive(Clone)]
#[non_exhaustive]
pub struct Watchdog(Arc<Mutex<State>>);

/// An activity, for as long as this lives.
#[must_use]
#[non_exhaustive]
pub struct Watch<'a>(&'a Watchdog);

impl Watchdog {
    /// The thread that looks on ends with the last clone.
    pub fn start(rank: usize, patience: Duration) -> Watchdog {
        let state = Arc::new(Mutex::new(State { rank, ..State::default() }));
        let (watched, nap) =
            (Arc::downgrade(&state), (patience / 4).clamp(Duration::from_millis(1), Duration::from_secs(1)));
        let look_on = move || {
            while let Some(complaint) = Weak::upgrade(&watched).map(|state| state.lock().complaint(patience)) {
                complaint.inspect(|complaint| tracing::warn!("{complaint}"));
                std::thread::sleep(nap);
            }
        };
        // A process with no thread to spare does without.
        let _ = std::thread::Builder::new().name("watchdog".into()).spawn(with_callers_subscriber(look_on));
        Watchdog(state)
    }

    /// Watches this rank's `work`, which is worded as in "writing u.npy".
    pub fn doing(&self, work: String) -> Watch<'_> {
        self.watch(Some(work))
    }

    fn watch(&self, activity: Option<String>) -> Watch<'_> {
        let state = &mut *self.0.lock();
        state.activities.push(activity);
        state.since = Some(Instant::now());
        Watch(self)
    }

    /// The same ranks, with their blocking calls watched.
    pub fn over(&self, comm: Comm) -> Comm {
        // Ranks may be renumbered, and messages use the latest numbers.
        self.0.lock().rank = comm.rank();
        Arc::new(Watched { comm, watchdog: self.clone() })
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        let state = &mut *self.0.0.lock();
        state.activities.pop();
        state.since = Some(Instant::now());
    }
}

impl dyn Transport {
    /// Tells the group's watchdog, if it has one, that this rank waits for others.
    #[doc(hidden)]
    pub fn waiting(&self) -> Option<Watch<'_>> {
        self.watchdog().map(|watchdog| watchdog.watch(None))
    }

    /// The same for [work](Watchdog::doing) of its own.
    #[doc(hidden)]
    pub fn doing(&self, work: impl FnOnce() -> String) -> Option<Watch<'_>> {
        self.watchdog().map(|watchdog| watchdog.doing(work()))
    }
}

struct Watched {
    comm: Comm,
    watchdog: Watchdog,
}

impl Watched {
    fn blocking<T>(&self, call: impl FnOnce(&Comm) -> T) -> T {
        let _watch = self.watchdog.watch(None);
        call(&self.comm)
    }
}

impl Transport for Watched {
    fn rank(&self) -> usize {
        self.comm.rank()
    }

    fn size(&self) -> usize {
        self.comm.size()
    }

    fn ranks_on_node(&self) -> usize {
        self.comm.ranks_on_node()
    }

    fn cartesian(&self, layout: Layout, periodic: [bool; 3]) -> Comm {
        self.watchdog.over(self.blocking(|comm| comm.cartesian(layout, periodic)))
    }

    fn sender(&self, address: Address) -> Box<dyn Sender> {
        self.comm.sender(address)
    }

    fn receiver(&self, address: Address) -> Box<dyn Receiver> {
        self.comm.receiver(address)
    }

    fn reducer(&self, length: usize) -> Box<dyn Reducer> {
        self.blocking(|comm| comm.reducer(length))
    }

    fn adder(&self, length: usize) -> Box<dyn Reducer> {
        self.blocking(|comm| comm.adder(length))
    }

    fn progress(&self) {
        self.comm.progress();
    }

    fn all_reduce(&self, values: &mut [f64], how: Reduce) {
        self.blocking(|comm| comm.all_reduce(values, how));
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.blocking(|comm| comm.all_gather(bytes))
    }

    fn all_to_all(&self, parcels: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        self.blocking(|comm| comm.all_to_all(parcels))
    }

    fn watchdog(&self) -> Option<&Watchdog> {
        Some(&self.watchdog)
    }

    fn open_shared(&self, path: &Path) -> io::Result<Box<dyn SharedFile>> {
        self.blocking(|comm| comm.open_shared(path))
    }

    fn abort(&self, status: i32) -> ! {
        self.comm.abort(status)
    }
}
