//! The MPI transport. All of the crate's `unsafe` is in this module and those below it.
#![allow(unsafe_code)]

mod library;
mod request;

use std::ffi::c_void;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use mpi::ffi::{self, RSMPI_DOUBLE as DOUBLE, RSMPI_INT32_T as COUNT, RSMPI_UINT8_T as BYTE};
use mpi::traits::Communicator;
use mpi::{Count, Threading};

pub(crate) use self::library::Library;
use self::library::{STARTED, TURN, call, turn, turn_unless_finalized};
use self::request::Request;
use crate::{Address, Comm, LaunchError, Layout, Receiver, Reduce, Reducer, Sender, SharedFile, Transport};

/// A communicator of this crate's own, which any thread may use.
struct Handle {
    raw: ffi::MPI_Comm,
    /// A request was dropped in flight. Open MPI crashes if a pending reduction's communicator is freed.
    is_pinned: AtomicBool,
    _library: Option<Arc<Library>>,
}

// SAFETY: a handle is only a name for an object inside the library. `Mpi::copy` checks that
// the library may be called from any thread, and `call!` keeps the calls apart.
unsafe impl Send for Handle {}
// SAFETY: as for `Send`.
unsafe impl Sync for Handle {}

impl Handle {
    /// # Safety
    /// `create` must store a new communicator that has no other owner.
    unsafe fn new(create: impl FnOnce(&mut ffi::MPI_Comm)) -> Arc<Handle> {
        // SAFETY: the library never writes to this constant.
        let (mut raw, _library) = (unsafe { ffi::RSMPI_COMM_NULL }, STARTED.lock().upgrade());
        create(&mut raw);
        // It has inherited the caller's handler. With this one in its place, `call!` reports all errors alike.
        // SAFETY: the communicator has just been made.
        unsafe { call!(MPI_Comm_set_errhandler(raw, ffi::RSMPI_ERRORS_RETURN)) };
        Arc::new(Handle { raw, is_pinned: false.into(), _library })
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if let Some(_turn) = turn_unless_finalized().filter(|_| !*self.is_pinned.get_mut()) {
            // SAFETY: this is the communicator's only owner.
            unsafe { call!(MPI_Comm_free(&mut self.raw)) };
        }
    }
}

/// A group of MPI ranks.
///
/// Any error from MPI ends the whole job, with status 1 and a message that names the call. If the program has
/// finalized MPI itself, a group and its channels panic in place of each call, but can still be dropped.
///
/// A collective call holds the process's lock until it returns. So if several threads use groups, all ranks must make
/// their collective calls in the same order, or they deadlock.
pub struct Mpi {
    handle: Arc<Handle>,
    rank: usize,
    size: usize,
    ranks_on_node: usize,
}

impl Mpi {
    /// *Collective.* A private copy of a communicator, so that no message is mistaken for one of the caller's. The
    /// original keeps its error handler. Calls of your own that may overlap a solver's belong in [`Mpi::in_turn`].
    ///
    /// # Panics
    /// If MPI is not running, or this is an intercommunicator.
    pub fn duplicate(communicator: &impl Communicator) -> Result<Comm, LaunchError> {
        Ok(Arc::new(Mpi::copy(communicator)?))
    }

    /// Runs the caller's own MPI calls while no solver or group on another thread makes any, as
    /// `MPI_THREAD_SERIALIZED` demands. Dropping a communicator or the `Universe` is such a call too.
    ///
    /// Those threads wait meanwhile, so `work` must not wait for them, on this rank or on another. For the same reason
    /// a solver panics if it is stepped in here.
    pub fn in_turn<T>(work: impl FnOnce() -> T) -> T {
        let _turn = TURN.lock();
        work()
    }

    pub(crate) fn copy(communicator: &impl Communicator) -> Result<Mpi, LaunchError> {
        let _turn = turn();
        assert!(mpi::environment::is_initialized(), "MPI has not been started; call `Job::join` under a launcher");
        assert!(!communicator.test_inter(), "an intercommunicator is not one group of ranks; merge it first");
        if mpi::environment::threading_support() < Threading::Serialized {
            return Err(LaunchError::NoThreads);
        }
        // SAFETY: the original is borrowed, and so alive.
        Ok(Mpi::on(unsafe { Handle::new(|new| call!(MPI_Comm_dup(communicator.as_raw(), new))) }, 0).counted())
    }

    /// `ranks_on_node` is zero until it has been [counted](Mpi::counted).
    fn on(handle: Arc<Handle>, ranks_on_node: usize) -> Mpi {
        let (mut rank, mut size) = (0, 0);
        // SAFETY: the communicator is alive.
        unsafe { call!(MPI_Comm_rank(handle.raw, &mut rank)) };
        // SAFETY: as for the rank.
        unsafe { call!(MPI_Comm_size(handle.raw, &mut size)) };
        Mpi { handle, rank: rank as usize, size: size as usize, ranks_on_node }
    }

    /// *Collective.* The same group, with the ranks on its node counted.
    fn counted(self) -> Mpi {
        Mpi { ranks_on_node: self.node().size, ..self }
    }

    /// *Collective.* The ranks that share this one's memory.
    fn node(&self) -> Mpi {
        // SAFETY: the library never writes to these constants.
        let (kind, hints) = unsafe { (ffi::RSMPI_COMM_TYPE_SHARED, ffi::RSMPI_INFO_NULL) };
        // SAFETY: the communicator is alive, and every rank is on some node, so each gets a new one.
        Mpi::on(unsafe { Handle::new(|new| call!(MPI_Comm_split_type(self.handle.raw, kind, 0, hints, new))) }, 0)
    }

    /// *Collective.* A group of the first `count` ranks, for those.
    pub(crate) fn first_ranks(&self, count: usize) -> Option<Comm> {
        let is_member = self.rank < count;
        // SAFETY: the communicator is alive, and every rank has a colour, so each gets a new one.
        let group = unsafe { Handle::new(|new| call!(MPI_Comm_split(self.handle.raw, is_member.into(), 0, new))) };
        is_member.then(|| Arc::new(Mpi::on(group, 0).counted()) as Comm)
    }

    /// *Collective.* The most ranks that may run on any one of this rank's cores.
    pub(crate) fn ranks_per_core(&self) -> f64 {
        const MAX_CORES: usize = 1024;
        #[cfg(target_os = "linux")]
        let own: Vec<f64> = {
            let mask = rustix::thread::sched_getaffinity(None).ok();
            (0..MAX_CORES).map(|core| mask.is_none_or(|mask| mask.is_set(core)).into()).collect()
        };
        #[cfg(not(target_os = "linux"))]
        let own = vec![1.0; MAX_CORES];
        let mut users = own.clone();
        self.node().all_reduce(&mut users, Reduce::Sum);
        own.iter().zip(users).map(|(own, users)| own * users).fold(1.0, f64::max)
    }

    /// *Collective.* A barrier that looks only now and then, where MPI's own would spin.
    pub(crate) fn sleep_until_all_arrive(&self) {
        // No rank has the result of a reduction before all have started it.
        let mut lane = Request::reduction(self.handle.clone(), 1, Reduce::Max);
        lane.start(&[0.0]);
        while lane.try_finish().is_none() {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

fn count(length: usize) -> Count {
    Count::try_from(length).expect("a message holds fewer than 2³¹ values")
}

/// Where each of several parts starts when they lie end to end, and then where the last one ends.
fn starts(counts: &[Count]) -> Vec<Count> {
    let pass = |end: &mut usize, &length: &Count| Some(count(std::mem::replace(end, *end + length as usize)));
    counts.iter().chain(&[0]).scan(0, pass).collect()
}

/// The parts of these lengths that `receive` stores, when it is given a buffer and their starts in that.
fn parts(counts: &[Count], receive: impl FnOnce(*mut c_void, *const Count)) -> Vec<Vec<u8>> {
    let starts = starts(counts);
    // An empty buffer of bytes has the address 1, which to Open MPI means `MPI_IN_PLACE`. So each has a spare byte.
    let mut all = vec![0_u8; starts[counts.len()] as usize + 1];
    receive(all.as_mut_ptr().cast(), starts.as_ptr());
    starts.windows(2).map(|ends| all[ends[0] as usize..ends[1] as usize].to_vec()).collect()
}

impl Mpi {
    fn lane(&self, length: usize, how: Reduce) -> Box<dyn Reducer> {
        // Collectives on one communicator must start in the same order everywhere. With its own,
        // a lane needs no order relative to the others.
        // SAFETY: the communicator is alive.
        let own = unsafe { Handle::new(|new| call!(MPI_Comm_dup(self.handle.raw, new))) };
        Box::new(Request::reduction(own, length, how))
    }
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
        let (comm, shape, wraps) = (self.handle.raw, layout.0.map(count), periodic.map(Count::from));
        // SAFETY: both arrays have three entries, and every rank has a place, so each gets a new communicator.
        let new = unsafe { Handle::new(|new| call!(MPI_Cart_create(comm, 3, shape.as_ptr(), wraps.as_ptr(), 1, new))) };
        Arc::new(Mpi::on(new, self.ranks_on_node))
    }

    fn sender(&self, address: Address) -> Box<dyn Sender> {
        Box::new(Request::channel(self.handle.clone(), address, false))
    }

    fn receiver(&self, address: Address) -> Box<dyn Receiver> {
        Box::new(Request::channel(self.handle.clone(), address, true))
    }

    fn reducer(&self, length: usize) -> Box<dyn Reducer> {
        self.lane(length, Reduce::Max)
    }

    fn adder(&self, length: usize) -> Box<dyn Reducer> {
        self.lane(length, Reduce::Sum)
    }

    fn progress(&self) {
        // A solver calls this before it starts its workers, which would wait for the turn for ever.
        assert!(!TURN.is_owned_by_current_thread(), "a solver cannot step inside `Mpi::in_turn`; step it outside");
        if let Some(_turn) = TURN.try_lock() {
            // No channel has this tag, and a probe that finds nothing drives the library's engine.
            let (comm, tag) = (self.handle.raw, i16::MAX.into());
            // SAFETY: the communicator is alive.
            unsafe { call!(MPI_Iprobe(ffi::RSMPI_ANY_SOURCE, tag, comm, &mut 0, ffi::RSMPI_STATUS_IGNORE)) };
        }
    }

    fn all_reduce(&self, values: &mut [f64], how: Reduce) {
        let (own, length, result) = (values.to_vec(), count(values.len()), values.as_mut_ptr().cast());
        // SAFETY: the library never writes to these constants.
        let operation = unsafe { if how == Reduce::Max { ffi::RSMPI_MAX } else { ffi::RSMPI_SUM } };
        // SAFETY: both buffers hold `length` doubles.
        unsafe { call!(MPI_Allreduce(own.as_ptr().cast(), result, length, DOUBLE, operation, self.handle.raw)) };
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        // The turn lasts over both calls, so that no other thread's collective comes between them.
        let (_turn, comm, length, own) = (turn(), self.handle.raw, count(bytes.len()), [bytes, &[0]].concat());
        let mut counts: Vec<Count> = vec![0; self.size];
        // SAFETY: there is a count for each rank.
        unsafe { call!(MPI_Allgather([length].as_ptr().cast(), 1, COUNT, counts.as_mut_ptr().cast(), 1, COUNT, comm)) };
        // SAFETY: `own` holds `length` bytes, and `parts` makes room for those of all ranks.
        parts(&counts, |all, starts| unsafe {
            call!(MPI_Allgatherv(own.as_ptr().cast(), length, BYTE, all, counts.as_ptr(), starts, BYTE, comm))
        })
    }

    fn all_to_all(&self, mut parcels: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        assert_eq!(parcels.len(), self.size, "there must be a parcel for every rank");
        let (sent, mut counts) = (Vec::from_iter(parcels.iter().map(Vec::len).map(count)), vec![0; self.size]);
        // This is the spare byte that `parts` explains.
        parcels.push(vec![0]);
        let (_turn, comm, own, places) = (turn(), self.handle.raw, parcels.concat(), starts(&sent));
        let (own, sent, places) = (own.as_ptr().cast(), sent.as_ptr(), places.as_ptr());
        // SAFETY: both buffers have a count for each rank.
        unsafe { call!(MPI_Alltoall(sent.cast(), 1, COUNT, counts.as_mut_ptr().cast(), 1, COUNT, comm)) };
        // SAFETY: `own` holds every parcel at its place, and `parts` makes room for those that come.
        parts(&counts, |all, starts| unsafe {
            call!(MPI_Alltoallv(own, sent, places, BYTE, all, counts.as_ptr(), starts, BYTE, comm))
        })
    }

    fn open_shared(&self, path: &Path) -> io::Result<Box<dyn SharedFile>> {
        crate::file::open_shared(path)
    }

    fn abort(&self, status: i32) -> ! {
        library::abort(status)
    }
}
