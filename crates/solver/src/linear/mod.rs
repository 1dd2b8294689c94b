//! Solving with the matrix I − γΔt ∂F/∂u of an implicit step, or with an approximation to it.

mod factored;
mod reactions;
mod repairs;
#[cfg(test)]
mod solver_tests;

use convolt_expr::Expr;

use self::factored::Factored;
use self::reactions::{ReactionFactor, slaves_a_field};
pub(crate) use self::repairs::{Circumstances, Repairs, Undamping, boosts, hidden_error, staleness};
use crate::program::{Builder, Value};
use crate::space::{Stage, WallIncrement};

/// The solver that suits the problem, with its matrix formed.
pub(crate) fn prepare_solver(stage: &mut Stage<'_>, scale: &Expr, more: &Linearization) -> impl LinearSolver + use<> {
    Factored::prepare(stage, scale, more)
}

/// What makes the matrix C − γΔt (∂F/∂u + E), for a diagonal C. By default C = I and E = 0.
#[derive(Default)]
pub(crate) struct Linearization {
    /// C, per unknown.
    pub(crate) capacities: Vec<Expr>,
    /// The entries of E at each point, each with its row and its column.
    pub(crate) entries: Vec<(usize, usize, Expr)>,
}

impl Linearization {
    fn capacity(&self, unknown: usize) -> Expr {
        self.capacities.get(unknown).cloned().unwrap_or(1.0.into())
    }
}

/// What an estimate may miss.
#[derive(Clone)]
pub(crate) struct Hidden {
    pub(crate) error: Expr,
    /// See [`Circumstances::third_factor`].
    pub(crate) third_factor: [Expr; 2],
}

impl Default for Hidden {
    fn default() -> Hidden {
        Hidden { error: 0.0.into(), third_factor: [0.0.into(), 0.0.into()] }
    }
}

pub(crate) trait LinearSolver {
    /// Forms the matrix, with ∂F/∂u taken at this stage. `scale` is γΔt.
    fn prepare(stage: &mut Stage<'_>, scale: &Expr, more: &Linearization) -> Self
    where
        Self: Sized;

    /// The solution for one right-hand side per unknown. On Dirichlet walls it is `walls` instead.
    fn solve(&self, stage: &mut Stage<'_>, right_sides: &[Expr], walls: &WallIncrement) -> Vec<Value>;

    /// Per unknown, the error of a step that its `estimates` may miss, since they have passed through this solver. It is
    /// only asked for if the [repairs](Repairs::hides_errors) say that there is one.
    fn hidden_errors(&self, builder: &mut Builder, estimates: &[Value]) -> Vec<Hidden>;

    /// What the choice of steps must allow for.
    fn repairs(&self) -> Repairs;
}
