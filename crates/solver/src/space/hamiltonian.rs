//! The part of a rate that is no divergence. With the field's own gradient in it, it is a Hamiltonian:
//!
//! ```text
//! F((u⁻ + u⁺)/2) + Σ_a c_a (u_a⁺ − u_a⁻)/2        c_a = the larger |∂F/∂u_a| at u_a⁻ and at u_a⁺
//! ```
//!
//! where u_a⁻ and u_a⁺ are the one-sided derivatives along the axis a. This is the local Lax-Friedrichs Hamiltonian (Osher and
//! Shu, SIAM J. Numer. Anal. 28, 1991).

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Binary, Expr, Outermost, Variable};
use convolt_kernels::{Axis, Side};

use super::Stage;
use crate::model::summands;
use crate::program::{Parameter, Place, Stencil, Value};

/// An unknown's two one-sided derivatives along an axis, by the side that each stencil leans toward.
#[derive(Clone)]
struct Slopes {
    axis: Axis,
    variable: Variable,
    leaning: [Value; 2],
    given_speed: Expr,
}

/// A formula with its dissipation, and its speed along each axis.
pub(crate) struct Dissipated {
    pub(crate) rate: Expr,
    pub(crate) speeds: [Expr; 3],
}

impl Stage<'_> {
    /// What a formula with no divergence in its outermost sum adds to an unknown's rate.
    pub(crate) fn pointwise(&mut self, formula: &Expr, unknown: usize) -> Dissipated {
        let gradient = Axis::ALL.map(|axis| Variable::gradient(unknown, axis));
        let formula = self.at_points_keeping(formula, unknown, &gradient);
        let mut all: Vec<Slopes> = Vec::new();
        for axis in Axis::ALL.into_iter().filter(|&axis| formula.depends_on(gradient[axis])) {
            let (wide, is_weno) = (self.with_upwind_ghosts(unknown, axis), self.model.uses_weno());
            let scale = 1.0 / self.model.grid.spacing(axis);
            let leaning = Side::BOTH.map(|toward| {
                let stencil = Stencil::OneSided { is_weno, toward, scale };
                let slope = self.builder.apply_stencil(stencil, axis, &[wide], Place::Points);
                self.builder.array(&(slope.expr() * self.model.geometry.metric_term(axis)))
            });
            let given_speed = self.localized(&self.model.transport(unknown, axis).given_speed);
            all.push(Slopes { axis, variable: gradient[axis], leaning, given_speed });
        }
        for (index, side) in (0..all.len()).flat_map(|index| Side::BOTH.map(|side| (index, side))) {
            let (Slopes { axis, variable, leaning, .. }, outer) = (all[index].clone(), all[index].leaning[side]);
            let velocity = -put_in(&formula.derivative(variable), &all, Some((variable, leaning[side.opposite()])));
            all[index].leaning[side] = self.close_outward_slope(outer, &velocity, (unknown, axis, side));
        }
        for array in all.iter().flat_map(|slopes| slopes.leaning) {
            self.builder.end_box(array);
        }
        let sum = dissipated(&formula, &all);
        match self.guards.limits && !all.is_empty() && self.model.has_maximum_principle(unknown) {
            true => Dissipated { rate: self.toward_bounds(&sum, &formula, &all, unknown), ..sum },
            false => sum,
        }
    }

    /// A rate whose part from the gradient takes the unknown toward its floor or its ceiling no faster than a monotone scheme
    /// could, so that it never gets past either. The factor 2 leaves a resolved solution alone.
    fn toward_bounds(&self, sum: &Dissipated, formula: &Expr, all: &[Slopes], unknown: usize) -> Expr {
        let is_slope = |variable| all.iter().any(|slopes| slopes.variable == variable);
        let without_gradient = where_finite(formula.substitute(&|variable| is_slope(variable).then(|| 0.0.into())));
        let width = |axis: Axis| self.model.grid.spacing(axis) / self.model.geometry.metric_term(axis).clone();
        // A monotone scheme closes the gap to a neighbour at the rate Σ c/Δx. A Hamiltonian that is not convex may be steeper between
        // the two slopes than at either, which its chord shows.
        let by_speeds: Expr = all.iter().map(|slopes| &sum.speeds[slopes.axis] / width(slopes.axis)).sum();
        let gaps = all.iter().flat_map(|slopes| slopes.leaning.map(|own| magnitude(&own.expr()) * width(slopes.axis)));
        let by_chord = where_finite(magnitude(&(&sum.rate - &without_gradient)) / largest(gaps));
        let closing_rate = largest([by_speeds, by_chord]) * 2.0;
        let u = self.state[unknown].expr();
        let room = |from: &Expr, to: &Expr| (to - from).combine(Binary::Max, 0.0) * &closing_rate;
        let [floor, ceiling] = [Parameter::Floor(unknown), Parameter::Ceiling(unknown)].map(Parameter::expr);
        // The gradient may always cancel the rest, as it does in a diffusivity that vanishes at edges.
        let least = without_gradient.combine(Binary::Min, 0.0) - room(&floor, &u);
        let most = without_gradient.combine(Binary::Max, 0.0) + room(&u, &ceiling);
        // A rate that is NaN stays so, and is reported.
        sum.rate
            .combine(Binary::Less, &least)
            .select(&least, most.combine(Binary::Less, &sum.rate).select(&most, &sum.rate))
    }
}

/// A formula at the mean gradient, but for one component that is `chosen`.
fn put_in(formula: &Expr, all: &[Slopes], chosen: Option<(Variable, Value)>) -> Expr {
    formula.substitute(&|variable| match chosen {
        Some((component, array)) if component == variable => Some(array.expr()),
        _ => {
            let [lower, upper] = all.iter().find(|slopes| slopes.variable == variable)?.leaning;
            Some((lower.expr() + upper.expr()) * 0.5)
        }
    })
}

/// Adds the dissipation. Under an outer `min` or `max` it goes inside each branch, so that a rate `min(0, …)` never turns
/// positive. A reachable set, which is computed by such a rate, then never shrinks.
fn dissipated(formula: &Expr, all: &[Slopes]) -> Dissipated {
    let has_gradient = |part: &Expr| all.iter().any(|slopes| part.depends_on(slopes.variable));
    let (mut plain, mut extremes) = (Expr::from(0.0), Vec::new());
    for (factor, part) in summands(formula) {
        match part.outermost() {
            Outermost::Binary(extreme @ (Binary::Min | Binary::Max), a, b) if has_gradient(&part) => {
                let extreme = if (extreme == Binary::Min) == (factor > 0.0) { Binary::Min } else { Binary::Max };
                let [a, b] = [a, b].map(|branch| dissipated(&(branch * factor), all));
                let speeds = Axis::ALL.map(|axis| largest([a.speeds[axis].clone(), b.speeds[axis].clone()]));
                extremes.push(Dissipated { rate: a.rate.combine(extreme, b.rate), speeds });
            }
            _ => plain = plain + part * factor,
        }
    }
    let mut sum = Dissipated { rate: put_in(&plain, all, None), speeds: Axis::ALL.map(|_| 0.0.into()) };
    for Slopes { axis, variable, leaning, given_speed } in all.iter().filter(|slopes| plain.depends_on(slopes.variable))
    {
        let slope = magnitude(&plain.derivative(*variable));
        let at_sides = leaning.map(|array| where_finite(put_in(&slope, all, Some((*variable, array)))));
        sum.speeds[*axis] = largest(at_sides.into_iter().chain([given_speed.clone()]));
        sum.rate = sum.rate + &sum.speeds[*axis] * (leaning[Side::Upper].expr() - leaning[Side::Lower].expr()) * 0.5;
    }
    extremes.into_iter().fold(sum, |sum, next| Dissipated {
        rate: sum.rate + next.rate,
        speeds: Axis::ALL.map(|axis| &sum.speeds[axis] + &next.speeds[axis]),
    })
}
