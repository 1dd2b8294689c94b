//! The controlled scheme in space: the right-hand side F(u), by stencils that reach three points to each side.
//!
//! A [`Stage`] writes F for one state. `rates` adds up the terms, which are in `divergence`, `transport`,
//! `finite_volumes` and `hamiltonian`, and `walls` closes each of them at the boundary. `line_jacobian` approximates ∂F/∂u for implicit steps, and
//! `jacobian_bounds` and `limits` bound its eigenvalues for explicit ones. `storage` finds the fields from what they
//! store, `sliding` holds them on a switch, and `features` tells what a step has passed over.

mod alarms;
mod derived;
mod divergence;
mod features;
mod finite_volumes;
mod hamiltonian;
mod interfaces;
mod jacobian_bounds;
mod limiter;
mod limits;
mod line_jacobian;
mod order;
mod rates;
mod signs;
mod sliding;
mod slopes;
mod stage;
mod storage;
mod system;
mod transport;
mod walls;

use self::divergence::{Standing, is_leaf, staggered_operand};
pub(crate) use self::features::peaked_capacities;
pub(crate) use self::jacobian_bounds::JacobianBounds;
pub(crate) use self::limiter::has_limiter;
pub(crate) use self::limits::{BoundKind, Limits, Roughness, Stability, upwind_speed};
pub(crate) use self::line_jacobian::{Boosts, BorrowedWalls, Contribution};
pub(crate) use self::order::{second_derivative, stencil_order};
pub(crate) use self::rates::Rate;
pub(crate) use self::signs::SignNorms;
pub(crate) use self::stage::{Guards, Stage, Use, owner};
pub(crate) use self::storage::{Defect, RIGID};
pub(crate) use self::walls::{Atom, Composite, Dirichlet, WallIncrement};
