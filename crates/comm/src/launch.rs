//! Joining the job that this process was started in.

use crate::{Comm, Local};

/// What launchers set: the number of ranks, and this process's rank.
const LAUNCHERS: [(&str, &str); 4] = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
];

/// Why a process cannot take part in its job.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LaunchError {
    /// It is one of several ranks, but the feature `mpi` is off.
    #[error(
        "this build has no MPI, but it was started as one of {0} ranks; build it with `cargo build --release --features mpi`"
    )]
    BuiltWithoutMpi(usize),
    /// The launcher and the linked library are from different MPI implementations.
    #[error(
        "{0} ranks were started, but each is alone in its MPI job; use the `mpirun` of the MPI library that this was built with"
    )]
    ForeignLauncher(usize),
    /// The library cannot be called from several threads in turn.
    #[error("this MPI library does not grant MPI_THREAD_SERIALIZED; use one that was built with thread support")]
    NoThreads,
}

/// What the launcher's binding has left a rank.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cores {
    /// The cores that it may run on.
    pub allowed: usize,
    /// Its share of those, which is less where other ranks may run on them too.
    pub share: f64,
}

/// This process's place in its job. Dropping it finalizes MPI, so drop it last.
pub struct Job {
    /// All ranks of the job.
    pub world: Comm,
    /// The cores that this rank can count on.
    pub cores: Cores,
    #[cfg(feature = "mpi")]
    _universe: Option<::mpi::environment::Universe>,
}

impl Job {
    /// The number of ranks and this process's rank, if a launcher such as `mpirun` started it.
    pub fn launched_as() -> Option<(usize, usize)> {
        let number = |name| std::env::var(name).ok()?.parse().ok();
        LAUNCHERS.iter().find_map(|&(size, rank)| Some((number(size)?, number(rank).unwrap_or(0))))
    }

    /// Joins the job. Without a launcher the process is a job of one rank, and MPI stays off.
    pub fn join() -> Result<Job, LaunchError> {
        let size = Job::launched_as().map_or(1, |(size, _)| size);
        let allowed = std::thread::available_parallelism().map_or(1, usize::from);
        #[cfg(feature = "mpi")]
        if size > 1 || ["PMIX_RANK", "PMI_RANK"].iter().any(|name| std::env::var_os(name).is_some()) {
            let universe = ::mpi::initialize_with_threading(::mpi::Threading::Serialized).map(|(universe, _)| universe);
            let world = crate::Mpi::duplicate(&::mpi::topology::SimpleCommunicator::world())?;
            if size > 1 && world.size() == 1 {
                return Err(LaunchError::ForeignLauncher(size));
            }
            let cores = Cores { allowed, share: allowed as f64 / crate::mpi::ranks_per_core() };
            return Ok(Job { world, cores, _universe: universe });
        }
        if size > 1 {
            return Err(LaunchError::BuiltWithoutMpi(size));
        }
        Ok(Job {
            world: Local::alone(),
            cores: Cores { allowed, share: allowed as f64 },
            #[cfg(feature = "mpi")]
            _universe: None,
        })
    }

    /// *Collective.* A group of the first `ranks` ranks. The others get `None`.
    pub fn first_ranks(&self, ranks: usize) -> Option<Comm> {
        #[cfg(feature = "mpi")]
        if ranks < self.world.size() {
            return crate::mpi::first_ranks(ranks);
        }
        (ranks > 0).then(|| self.world.clone())
    }

    /// *Collective.* A barrier at which ranks sleep, so that they take no cycles from a measurement.
    pub fn sleep_until_all_arrive(&self) {
        let mut arrived = self.world.reducer(1);
        arrived.start(&[0.0]);
        while arrived.try_finish().is_none() {
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
    }
}
