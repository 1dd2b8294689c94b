//! Failures, sorted by whose they are and by who knows of them.

/// Why a problem could not be read or run. The text names the cause and the fix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input is wrong. Every rank has this error.
    #[error("{0}")]
    Input(String),
    /// The run failed on its way. Every rank has this error.
    #[error("{0}")]
    Running(String),
    /// The run failed on this rank alone. The others still wait for it, so abort the job.
    #[error("{0}")]
    Local(String),
}

impl From<convolt_solver::Error> for Error {
    fn from(error: convolt_solver::Error) -> Error {
        use convolt_solver::Error::{Panic, Problem, Setup};
        match error {
            Problem(_) | Setup(_) => Error::Input(error.to_string()),
            Panic(_) => Error::Local(error.to_string()),
            _ => Error::Running(error.to_string()),
        }
    }
}
