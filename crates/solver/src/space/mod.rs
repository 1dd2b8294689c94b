//! Turning an equation's terms into its right-hand side.

pub(crate) mod convolutions;
pub(crate) mod stencils;
