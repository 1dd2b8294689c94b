//! Vector kernels for successive convolution. No threads, no I/O.
//!
//! Every kernel works on one tile (see [`Shape`]) along one axis. With ν = αΔx and q = e^(−ν),
//! the rightward convolution of an operand v is
//!
//! ```text
//! J[i] = Σ_{j=−3..2} w_j v[i+j]        I[i] = q I[i−1] + J[i]
//! ```
//!
//! and the leftward one is its mirror image. There are two routes to I:
//!
//! - [`Lines::quadrature`] or [`Lines::weno`] forms J, and [`Lines::sweep`] runs the recurrence.
//! - [`Lines::convolve`] does both at once, for linear quadrature, by sweeping v itself.
//!
//! On either route [`Lines::edge_sums`] gives what a tile hands on to the tiles downstream. Where an
//! operand is convolved again and again, its [`Digest`] gives that for every power.
//!
//! The controlled scheme's stencils, in `stencil` and `upwind`, are the convolutions' limit at zero width.

mod base;
mod blend;
mod convolve;
mod digest;
mod edges;
mod isa;
mod prefetch;
mod quadrature;
mod scan;
mod series;
mod shape;
mod stencil;
mod subnormals;
mod sweep;
mod upwind;
mod vector;
mod weights;
mod window;

pub use base::Base;
pub use convolve::{Mix, Surroundings};
pub use digest::Digest;
pub use edges::Edge;
pub use isa::Isa;
pub use quadrature::Outputs;
pub use series::Power;
pub use shape::{Axis, Direction, HALO, LANES, Lines, Shape, Side};
#[doc(hidden)]
pub use stencil::{Linear, SLACK, Slide};
pub use subnormals::flushing_subnormals;
pub use vector::{add_scaled, all_finite, weighted_sum};
pub use weights::{Kernel, Weights};
pub use window::Ghosts;
