//! Whether a launcher started this process, as far as its environment tells.

/// What to assume about how this process was started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Launcher {
    /// Whatever its environment says.
    #[default]
    Detected,
    /// It is a rank of an MPI job, also where the launcher is unknown.
    Present,
    /// It runs alone, whatever it has inherited.
    Absent,
}

impl Launcher {
    /// This process's rank as far as it is known before MPI starts, or none if it runs alone.
    #[doc(hidden)]
    pub fn rank(self) -> Option<usize> {
        self.place().map(|place| place.rank)
    }

    pub(crate) fn place(self) -> Option<Place> {
        match self {
            Launcher::Detected => Place::detect().filter(|place| !place.is_lone_task),
            Launcher::Present => Some(Place { is_by_port: false, ..Place::detect().unwrap_or_default() }),
            Launcher::Absent => None,
        }
    }
}

/// What a launcher has told a process about its job.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Place {
    pub(crate) size: Option<usize>,
    pub(crate) rank: usize,
    /// All that it has is a port to ask at, as under `mpiexec -pmi-port`.
    pub(crate) is_by_port: bool,
    /// It is the only task of a Slurm step that offers MPI nothing to join.
    is_lone_task: bool,
}

fn is_set(name: &str) -> bool {
    std::env::var_os(name).is_some()
}

fn number(name: &str) -> Option<usize> {
    std::env::var(name).ok()?.parse().ok()
}

impl Place {
    /// Whether the job is known to have other ranks.
    pub(crate) fn has_company(self) -> bool {
        self.rank > 0 || self.size > Some(1)
    }

    pub(crate) fn detect() -> Option<Place> {
        let ranked = |rank| Place { rank: number(rank).unwrap_or(0), ..Place::default() };
        let sized = |size, rank| Some(Place { size: Some(number(size)?), ..ranked(rank) });
        // An `mpirun` sets these for its own children, so they hold in a shell from Slurm too.
        let from_mpirun = sized("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK")
            .or_else(|| sized("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"))
            .or_else(|| is_set("PMI_PORT").then(|| Place { is_by_port: true, ..ranked("PMI_ID") }));
        if from_mpirun.is_some() || (is_in_slurm_shell() && !is_set("MPI_LOCALNRANKS")) {
            return from_mpirun;
        }
        let has_server = is_set("PMIX_RANK") || is_set("PMI_RANK");
        let step = sized("SLURM_STEP_NUM_TASKS", "SLURM_PROCID")
            .map(|place| Place { is_lone_task: place.size == Some(1) && !has_server, ..place });
        let rank_alone = ["PMIX_RANK", "PMI_RANK"].into_iter().find(|name| is_set(name)).map(ranked);
        sized("PMI_SIZE", "PMI_RANK").or(step).or(rank_alone)
    }
}

/// Whether this was typed into a shell from `srun --pty`. That shell is a task, and what it starts inherits a task's
/// variables. The tasks of a further `srun` inherit the shell's variables in turn, but have no terminal.
fn is_in_slurm_shell() -> bool {
    let is_the_task = number("SLURM_TASK_PID") == Some(std::process::id() as usize);
    is_set("SLURM_PTY_PORT") && !is_the_task && std::fs::File::open("/dev/tty").is_ok()
}
