//! Every wall closure of the controlled scheme.
//!
//! The first and the last point of an axis lie on its walls. Stencils are the same everywhere, so a condition acts by
//! setting the ghost entries that they read, or by overwriting their result on the wall. With u_0 on the wall, u_1, u_2, …
//! inside, u_−k outside, and g for the data:
//!
//! ```text
//! condition            ghost points                          rate of u_0
//! Dirichlet, u = g     2 u_0 − u_k, or a cubic (diffusion)   0; explicit stages impose g, and for others see `moving`
//! Neumann, ∂u/∂n = g   u_k + 2 k Δx g                        from the stencil
//! flux, outward g      as Neumann, with a one-sided slope    that for zero flux, less 2 g/Δx
//! outflow              a straight line, or level             from the stencil
//! ```
//!
//! The wall's point owns half a cell. Integrating u_t = ∂F/∂x over it gives
//!
//! ```text
//! du_0/dt = (F_½ − F_wall)/(Δx/2)
//! ```
//!
//! The interior formula (F_½ − F_−½)/Δx is the same if the ghost flux is F_−½ = 2 F_wall − F_½, that is, if F is odd about
//! its value on the wall. Summed by the trapezoidal rule, the rates then telescope to the fluxes through the two walls,
//! so ∫u is conserved to rounding. The half cell is not centred on its point, so that point's truncation error is of
//! first order. The solution is then of second order, even with the fourth-order stencil.
//!
//! `ghosts` has the ghost points, `fluxes` the ghost fluxes and the rates on the wall, and `dirichlet` the imposed values.
//! `systems` closes the rows of a system, `gradients` supplies those in wall data, and `outflows` measures what passes.
//! Implicit steps also need the wall's `rows` of their matrices, and the increments of `moving` Dirichlet data.

mod dirichlet;
mod fluxes;
mod ghosts;
mod gradients;
mod moving;
mod outflows;
mod rows;
mod systems;

use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

pub(crate) use self::dirichlet::Dirichlet;
pub(crate) use self::ghosts::{Atom, Composite, extrapolated};
pub(crate) use self::moving::WallIncrement;
pub(crate) use self::systems::{Continuation, Parity};
use super::Stage;
use crate::model::{Condition, End};
use crate::program::{Value, WallClosure};

impl<'a> Stage<'a> {
    /// An unknown's walls across an axis. A periodic axis has none.
    pub(crate) fn walls(&self, unknown: usize, axis: Axis) -> impl Iterator<Item = (Side, &'a End)> + use<'a> {
        self.ends(unknown, axis).into_iter().flat_map(|ends| Side::BOTH.into_iter().zip(ends))
    }

    /// The closures that overwrite the entries at one `depth` from the ends of an array, at an unknown's walls across an axis.
    /// `value` gives the new entry for each condition, or none to leave it. It may use the time and the unknowns on the wall.
    pub(crate) fn closures(
        &self,
        array: Value,
        (unknown, axis): (usize, Axis),
        depth: usize,
        mut value: impl FnMut(Side, &Condition) -> Option<Expr>,
    ) -> Vec<WallClosure> {
        let closure = |(side, end): (Side, &End)| {
            let formula = end.choose(&array.at_depth(depth), |condition| value(side, condition))?;
            Some(WallClosure { axis, side, depth, formula: self.on_wall(&formula, axis, side) })
        };
        self.walls(unknown, axis).filter_map(closure).collect()
    }

    /// Whether a wall's data must reach its own point alone, as those of a `flux` wall do. Robin data can be far stiffer
    /// than the diffusion, and a line solve could not follow them to the points further in, as a wide stencil would.
    pub(crate) fn confines_data(&self, unknown: usize, axis: Axis, condition: &Condition) -> bool {
        let is_robin = matches!(condition, Condition::Neumann(data) if data.depends_on(Variable::field(unknown)));
        is_robin
            && self.order > 2
            && self.model.diffuses(unknown, axis)
            && self.model.equations[unknown].order_along(axis) == 2
    }
}
