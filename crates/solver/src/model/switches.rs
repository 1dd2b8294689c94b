//! Comparisons of the fields at which a reaction or a wall's flux jumps.
//!
//! If the rates on both sides point toward such a switch, as with a thermostat or dry friction, the solution *slides*
//! along it. Its rate is then the mixture (1 − σ) F_off + σ F_on that keeps it there (Filippov, Differential Equations with
//! Discontinuous Righthand Sides, 1988).

use convolt_expr::forms::{positive_part, where_finite};
use convolt_expr::{Expr, Variable};

use super::{Condition, Equation, Model, summands};

pub(crate) struct Switch {
    /// The a and b of a < b. The switch is on where the *gap* b − a is positive.
    pub(crate) sides: [Expr; 2],
    /// Per unknown: F_off − F, and F_on − F_off.
    pub(crate) to_off: Vec<Expr>,
    pub(crate) jumps: Vec<Expr>,
    /// The rate at which being on closes the gap, or zero where it widens it. Sliding needs it to be positive.
    pub(crate) pull: Expr,
}

impl Switch {
    pub(crate) fn all(model: &Model) -> Vec<Switch> {
        let parts = Vec::from_iter((0..model.unknowns.len()).map(|unknown| parts_that_may_jump(model, unknown)));
        let switch = |sides: [Expr; 2]| {
            let change = |parts: &Vec<Expr>, of_part: &dyn Fn(&Expr) -> Expr| {
                let switched = parts.iter().filter(|part| !part.on_branch(&sides, true).is_same(part));
                where_finite(switched.map(of_part).sum())
            };
            let all = |of_part: &dyn Fn(&Expr) -> Expr| Vec::from_iter(parts.iter().map(|own| change(own, of_part)));
            let to_off = all(&|part| part.on_branch(&sides, false) - part);
            let jumps = all(&|part| part.on_branch(&sides, true) - part.on_branch(&sides, false));
            let switch = Switch { sides, to_off, jumps, pull: 0.0.into() };
            Switch { pull: positive_part(-switch.gap_rate(model, &switch.jumps)), ..switch }
        };
        let comparisons = parts.iter().flatten().cloned().sum::<Expr>().comparisons();
        let all = Vec::from_iter(comparisons.into_iter().map(switch).filter(|switch| !switch.pull.is_zero()));
        // A point that is held on a switch would read as off to any formula that the share σ does not reach. Nor does the
        // product of two shares give that of two switches. Such switches are left to chatter.
        let unreached = Vec::from_iter(model.equations.iter().flat_map(beyond_reactions));
        let is_in = |switch: &Switch, formula: &Expr| !formula.on_branch(&switch.sides, true).is_same(formula);
        let slides = |own: &Switch| {
            let mut others = all.iter().filter(|other| !other.gap().fields().eq(own.gap().fields()));
            !unreached.iter().any(|formula| is_in(own, formula))
                && !others.any(|other| parts.iter().flatten().any(|part| is_in(own, part) && is_in(other, part)))
        };
        let sliding = Vec::from_iter(all.iter().map(slides));
        all.into_iter().zip(sliding).filter_map(|(switch, slides)| slides.then_some(switch)).collect()
    }

    pub(crate) fn gap(&self) -> Expr {
        &self.sides[1] - &self.sides[0]
    }

    /// The derivative of the gap by an unknown.
    pub(crate) fn slope(&self, unknown: usize) -> Expr {
        where_finite(self.gap().derivative(Variable::field(unknown)))
    }

    /// How fast these rates of the unknowns, or of what they store, widen the gap.
    pub(crate) fn gap_rate(&self, model: &Model, rates: &[Expr]) -> Expr {
        rates.iter().enumerate().map(|(unknown, rate)| self.slope(unknown) * rate / model.capacity(unknown)).sum()
    }
}

/// The formulas of an equation other than its reaction and the data of its `flux` and Neumann walls.
fn beyond_reactions(equation: &Equation) -> Vec<Expr> {
    let derivatives = equation.terms.iter().filter(|term| term.role.axis().is_some());
    let pointwise = summands(&equation.pointwise().settled()).into_iter().map(|(_, part)| part);
    let walls = equation
        .all_ends()
        .flat_map(|(.., end)| end.regions().chain(end.conditions().filter_map(Condition::dirichlet_data)).cloned());
    let of_terms = derivatives.flat_map(|term| [term.operand.clone(), term.factor.clone()]);
    of_terms.chain(pointwise.filter(|part| part.order() > 0)).chain(walls).collect()
}

/// The summands of an unknown's reaction, and what the data of its walls add to its rate there.
fn parts_that_may_jump(model: &Model, unknown: usize) -> Vec<Expr> {
    let (equation, Model { grid, geometry, .. }) = (&model.equations[unknown], model);
    let through = |across| {
        model.on_walls(unknown, 0.0.into(), |(axis, ..), condition| {
            let inflow = match condition {
                Condition::Flux(data) => -data * geometry.flux_data_factor(axis),
                Condition::Neumann(data) => {
                    data * equation.coefficient_along(axis, 2) * geometry.area_over_volume(axis)
                }
                Condition::Dirichlet(_) | Condition::Outflow => return None,
            };
            let is_switched = axis == across && inflow.order() == 0 && !condition.data()?.comparisons().is_empty();
            is_switched.then(|| inflow * (2.0 / grid.spacing(axis)))
        })
    };
    let reactions = summands(&equation.reaction()).into_iter().map(|(factor, part)| part * factor);
    reactions.chain(grid.axes().map(through)).collect()
}
