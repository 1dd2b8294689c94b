//! The inner loops of Convolt, vectorized for an instruction set that is chosen at run time. No threads, no I/O.
//!
//! A routine works on one *tile*, a box of grid points that is small enough to stay in cache, and mostly along one
//! axis. What it needs from outside the tile comes in *planes*, which are arrays with one value per grid line. Start
//! with [`Shape`] and [`Lines`], which say how a tile lies in memory. Then read the head of one folder's `mod.rs`:
//!
//! | folder | holds |
//! |---|---|
//! | `stencil` | finite differences and WENO fluxes, for the controlled scheme |
//! | `tridiagonal` | the linear solves of that scheme's implicit steps |
//! | `convolution` | the successive-convolution scheme: quadrature, sweeps and edge sums, with a [`Kernel`] |
//!
//! `convolution` and the other two do not use each other. The files at the top serve all three.

mod convolution;
mod exact_sum;
mod isa;
mod lagrange;
mod planes;
mod prefetch;
mod released;
mod shape;
mod stencil;
mod subnormals;
mod tridiagonal;
mod vector;

pub use convolution::{Base, Digest, Kernel, Mix, Outputs, Power, Surroundings, Weights};
#[doc(hidden)]
pub use exact_sum::{LIMBS, add_exactly, add_limbs, rounded_sum};
pub use isa::Isa;
#[doc(hidden)]
pub use isa::align_stack_frame;
#[doc(hidden)]
pub use lagrange::lagrange_basis;
pub use planes::{Edge, Ghosts};
pub use shape::{Axis, Direction, HALO, LANES, Lines, Shape, Side};
#[doc(hidden)]
pub use stencil::{Linear, Reconstruction, SLACK, StencilLoop, picked};
pub use subnormals::flushing_subnormals;
#[doc(hidden)]
pub use subnormals::{NEGLIGIBLE, flush};
#[doc(hidden)]
pub use tridiagonal::{Entry, INTERFACE_NUMBERS, InterfaceSystem, LineScratch, Tridiagonal, solve_at_points};
#[doc(hidden)]
pub use vector::Aligned;
pub use vector::{add_scaled, all_finite, weighted_sum};
