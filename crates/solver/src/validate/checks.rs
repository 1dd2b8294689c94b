//! What every check is written with.

use crate::ProblemError;

pub(super) type Checked = Result<(), ProblemError>;

pub(super) fn require(holds: bool, key: impl Into<String>, message: impl Into<String>) -> Checked {
    if holds { Ok(()) } else { Err(ProblemError::new(key, message)) }
}

pub(super) fn is_positive(value: f64) -> bool {
    value.is_finite() && value > 0.0
}
