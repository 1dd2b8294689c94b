//! The MPI transport. All of the crate's `unsafe` is in this module and the one below it.
#![allow(unsafe_code)]

mod request;

use std::io;
use std::mem::ManuallyDrop;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use mpi::collective::SystemOperation;
use mpi::datatype::{Partition, PartitionMut};
use mpi::raw::FromRaw;
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{AsRaw, Communicator, CommunicatorCollectives, Source};
use mpi::{Count, Threading, ffi};
use parking_lot::Mutex;

use crate::{Address, Comm, LaunchError, Layout, Receiver, Reduce, Reducer, Sender, SharedFile, Transport};

/// Held around every MPI call, which is what `MPI_THREAD_SERIALIZED` asks for.
static TURN: Mutex<()> = Mutex::new(());

/// A communicator that any thread may use while it holds [`TURN`].
struct Handle(Option<SimpleCommunicator>);

// SAFETY: a handle is only a name for an object inside the library. `Mpi::duplicate` checks that
// the library may be called from any thread, and `TURN` keeps the calls apart.
unsafe impl Send for Handle {}
// SAFETY: as for `Send`.
unsafe impl Sync for Handle {}

impl Handle {
    fn new(communicator: SimpleCommunicator) -> Arc<Handle> {
        Arc::new(Handle(Some(communicator)))
    }

    fn get(&self) -> &SimpleCommunicator {
        self.0.as_ref().expect("the communicator is taken only on drop")
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let _turn = TURN.lock();
        if mpi::environment::is_finalized() { std::mem::forget(self.0.take()) } else { self.0 = None }
    }
}

/// A group of MPI ranks.
pub struct Mpi {
    handle: Arc<Handle>,
    rank: usize,
    size: usize,
    ranks_on_node: usize,
}

impl Mpi {
    /// *Collective.* A private copy of a communicator, so that no message is mistaken for one of
    /// the caller's. The caller's own MPI calls must not run at the same time as a solver's.
    pub fn duplicate(communicator: &impl Communicator) -> Result<Comm, LaunchError> {
        let _turn = TURN.lock();
        if mpi::environment::threading_support() < Threading::Serialized {
            return Err(LaunchError::NoThreads);
        }
        let ranks_on_node = communicator.split_shared(0).size() as usize;
        Ok(Mpi::on(Handle::new(communicator.duplicate()), ranks_on_node))
    }

    fn on(handle: Arc<Handle>, ranks_on_node: usize) -> Comm {
        let (rank, size) = (handle.get().rank() as usize, handle.get().size() as usize);
        Arc::new(Mpi { handle, rank, size, ranks_on_node })
    }
}

/// *Collective* over the world. A group of its first `count` ranks, for those.
pub(crate) fn first_ranks(count: usize) -> Option<Comm> {
    let _turn = TURN.lock();
    let world = SimpleCommunicator::world();
    let color = if (world.rank() as usize) < count { Color::with_value(0) } else { Color::undefined() };
    let group = world.split_by_color(color)?;
    let ranks_on_node = group.split_shared(0).size() as usize;
    Some(Mpi::on(Handle::new(group), ranks_on_node))
}

/// *Collective.* The most ranks of a group that may run on any one of this rank's cores.
pub(crate) fn ranks_per_core(group: &impl Communicator) -> f64 {
    const MOST_CORES: usize = 1024;
    #[cfg(target_os = "linux")]
    let own: Vec<f64> = {
        let mask = rustix::thread::sched_getaffinity(None).ok();
        (0..MOST_CORES).map(|core| mask.is_none_or(|mask| mask.is_set(core)).into()).collect()
    };
    #[cfg(not(target_os = "linux"))]
    let own = vec![1.0; MOST_CORES];
    let _turn = TURN.lock();
    let mut users = own.clone();
    group.split_shared(0).all_reduce_into(&own[..], &mut users[..], SystemOperation::sum());
    own.iter().zip(users).map(|(own, users)| own * users).fold(1.0, f64::max)
}

/// *Collective* over the world. A barrier that looks only now and then, where MPI's own would spin.
pub(crate) fn sleep_until_all_arrive() {
    let _turn = TURN.lock();
    let world = SimpleCommunicator::world();
    let mut barrier = world.immediate_barrier();
    while let Err(pending) = barrier.test() {
        barrier = pending;
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Where each of several parts starts when they lie end to end.
fn starts(counts: &[Count]) -> Vec<Count> {
    counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))).collect()
}

impl Transport for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn ranks_on_node(&self) -> usize {
        self.ranks_on_node
    }

    fn cartesian(&self, layout: Layout, periodic: [bool; 3]) -> Comm {
        assert_eq!(layout.size(), self.size, "the layout must hold every rank");
        let _turn = TURN.lock();
        let grid = self.handle.get().create_cartesian_communicator(&layout.0.map(|n| n as Count), &periodic, true);
        let grid = ManuallyDrop::new(grid.expect("every rank has a place"));
        // SAFETY: the handle is new, and passes from a wrapper that is never dropped to this one.
        let grid = unsafe { SimpleCommunicator::from_raw(grid.as_raw()) };
        Mpi::on(Handle::new(grid), self.ranks_on_node)
    }

    fn sender(&self, address: Address) -> Box<dyn Sender> {
        Box::new(request::Outbox::new(self.handle.clone(), address))
    }

    fn receiver(&self, address: Address) -> Box<dyn Receiver> {
        Box::new(request::Inbox::new(self.handle.clone(), address))
    }

    fn reducer(&self, length: usize) -> Box<dyn Reducer> {
        // Collectives on one communicator must start in the same order everywhere. With its own,
        // a lane needs no order relative to the others.
        let _turn = TURN.lock();
        Box::new(request::Lane::new(Handle::new(self.handle.get().duplicate()), length))
    }

    fn progress(&self) {
        if let Some(_turn) = TURN.try_lock() {
            // No channel has this tag, and a probe that finds nothing drives the library's engine.
            self.handle.get().any_process().immediate_probe_with_tag(i16::MAX.into());
        }
    }

    fn all_reduce(&self, values: &mut [f64], how: Reduce) {
        let _turn = TURN.lock();
        let operation = if how == Reduce::Max { SystemOperation::max() } else { SystemOperation::sum() };
        let own = values.to_vec();
        self.handle.get().all_reduce_into(&own[..], values, operation);
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let _turn = TURN.lock();
        // Rust gives an empty slice of bytes the address 1, which to Open MPI means `MPI_IN_PLACE`.
        let bytes = &[bytes, &[0]].concat()[..];
        let mut counts: Vec<Count> = vec![0; self.size];
        self.handle.get().all_gather_into(&(bytes.len() as Count), &mut counts[..]);
        let (starts, mut all) = (starts(&counts), vec![0; counts.iter().sum::<Count>() as usize]);
        self.handle
            .get()
            .all_gather_varcount_into(bytes, &mut PartitionMut::new(&mut all[..], &counts[..], &starts[..]));
        starts
            .iter()
            .zip(&counts)
            .map(|(&start, &count)| all[start as usize..][..count as usize - 1].to_vec())
            .collect()
    }

    fn all_to_all(&self, mut parcels: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        let _turn = TURN.lock();
        let count = |parcel: &Vec<u8>| Count::try_from(parcel.len()).expect("a parcel is under 2 GiB");
        let (sent, mut received): (Vec<Count>, Vec<Count>) = (parcels.iter().map(count).collect(), vec![0; self.size]);
        self.handle.get().all_to_all_into(&sent[..], &mut received[..]);
        // A spare byte keeps either buffer from being empty, as in `all_gather`.
        parcels.push(vec![0]);
        let outgoing = parcels.concat();
        let (mut incoming, places) = (vec![0; received.iter().sum::<Count>() as usize + 1], starts(&received));
        self.handle.get().all_to_all_varcount_into(
            &Partition::new(&outgoing[..], &sent[..], starts(&sent)),
            &mut PartitionMut::new(&mut incoming[..], &received[..], &places[..]),
        );
        places
            .iter()
            .zip(received)
            .map(|(&start, count)| incoming[start as usize..][..count as usize].to_vec())
            .collect()
    }

    fn open_shared(&self, path: &Path) -> io::Result<Box<dyn SharedFile>> {
        crate::file::open_shared(path)
    }

    fn abort(&self, status: i32) -> ! {
        // The turn may be held by the very call that failed, so wait for it only briefly.
        let _turn = TURN.try_lock_for(Duration::from_secs(1));
        // SAFETY: the communicator is alive, and the process ends here.
        unsafe { ffi::MPI_Abort(self.handle.get().as_raw(), status) };
        std::process::exit(status)
    }
}
