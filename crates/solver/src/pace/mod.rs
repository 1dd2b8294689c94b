//! The size of the next step, and the numbers that go with it.

mod kernels;

pub(crate) use kernels::Pace;
