//! The checks of a problem that apply only under the controlled scheme.

use convolt_expr::{Expr, Outermost};
use convolt_kernels::{Axis, Side};

use super::first_order::check_wave_rates;
use super::{Cells, Condition, Equation, Role, check_constraints, first_order, horizon, parts, values_on_wall};
use crate::problem::{Checked, Problem, ProblemError, require};

pub(crate) fn check_first_order(problem: &Problem) -> Checked {
    check_constraints(problem)?;
    check_wave_rates(problem)?;
    let equations = first_order(problem);
    for (field, equation) in problem.fields.iter().zip(&equations).filter(|(field, _)| field.wave.is_none()) {
        let runs_backward =
            |axis| equation.slope(Role::Divergence(axis), axis).as_constant().is_some_and(|slope| slope < 0.0);
        let message = "has a negative diffusivity, which is the ill-posed backward heat equation; check its sign";
        let is_ill_posed = equation.has_only_own_diffusion() && problem.grid.axes().any(runs_backward);
        require(!is_ill_posed, field.key("rate"), message)?;
        if let Some(axis) = has_product_rule(&field.rate, &Cells::of(problem)) {
            let (u, x) = (&field.name, problem.grid.name(axis));
            let message = format!(
                "has the derivative along {x} of a coefficient that jumps, next to a derivative of a field, which has no \
                 meaning at the jump; write the conservative form, such as `div(k*grad({u}))` for k*{u}_{x}{x} + k_{x}*{u}_{x}, \
                 or `div([v*{u}])` for v*{u}_{x} + v_{x}*{u}"
            );
            return Err(ProblemError::new(field.key("rate"), message));
        }
        let is_cut_at_centre =
            problem.grid.has_centre() && equation.has_gradient(Axis::Y) && !equation.has(Role::Divergence(Axis::Y));
        let message = "is carried by its own gradient with no diffusion, and that cannot cross r = 0 on a grid with \
                       theta; write the transport with `div(…)`, or use \"cylindrical\" coordinates, which have the \
                       same symmetry";
        require(!is_cut_at_centre, format!("field.{}", field.name), message)?;
        for (axis, side, end) in equation.all_ends() {
            if let Some(refusal) = end.conditions().find_map(|condition| refusal(equation, axis, condition)) {
                return Err(ProblemError::new(field.wall_key(&problem.grid, axis, side), refusal));
            }
        }
    }
    for (axis, side) in problem.grid.axes().flat_map(|axis| Side::BOTH.map(|side| (axis, side))) {
        if let Err(unknown) = values_on_wall(&equations, axis, side) {
            let field = problem.waves().nth(unknown.wrapping_sub(problem.fields.len())).unwrap_or(unknown);
            let message = "has Dirichlet data that depend on the value that they impose; solve for that value, or \
                           write a `neumann` or `flux` condition";
            return Err(ProblemError::new(problem.fields[field].wall_key(&problem.grid, axis, side), message));
        }
    }
    let message = "is \"steady\", but a formula never stops changing with t; give an end time, or let its part in t \
                   level off, as min(t, 1) and exp(-t) do";
    require(horizon(problem, &equations).is_some(), "time.end", message)
}

/// The axis along which a rate writes out the product rule for a coefficient that jumps.
fn has_product_rule(rate: &Expr, cells: &Cells) -> Option<Axis> {
    let parts = parts(rate);
    let mut found = None;
    for (_, whole) in &parts {
        whole.rewrite(&mut |part| {
            let Outermost::Derivative(axis, _, coefficient) = part.outermost() else { return None };
            if coefficient.is_function_of_position() && cells.jumps(coefficient) {
                let has_steps = |factor: &Expr| {
                    factor
                        .steps_in_space()
                        .iter()
                        .any(|own| coefficient.steps_in_space().iter().any(|other| other.is_same(own)))
                };
                let is_partner = |(factor, other): &(Expr, Expr)| {
                    other.as_variable().is_some() && other.order_along(axis) > 0 && has_steps(factor)
                };
                let is_times_slope = whole.variables().iter().any(|&own| Expr::from(own).order_along(axis) > 0);
                found = found.or((is_times_slope || parts.iter().any(is_partner)).then_some(axis));
            }
            Some(part.clone())
        });
    }
    found
}

fn refusal(equation: &Equation, axis: Axis, condition: &Condition) -> Option<&'static str> {
    let (order, outside_divergences) = (equation.order_along(axis), equation.pointwise().order_along(axis));
    let has_divergence = equation.terms.iter().any(|term| term.role.axis() == Some(axis));
    if order == 3 && equation.has_own_highest(axis) {
        return Some(
            "a third derivative needs one condition at one end and two at the other, which cannot be given; make this \
             axis periodic, or add a small fourth derivative",
        );
    }
    match condition {
        Condition::Flux(_) if outside_divergences > 1 || equation.has_gradient(axis) => Some(
            "the rate has a derivative across this wall that belongs to no flux; write that term with `div(…)`, or \
             use `neumann`",
        ),
        Condition::Flux(data) if !data.is_zero() && order > 0 && !has_divergence => {
            Some("only a divergence has a flux, and the rate has none; write its first derivatives with `div(…)`")
        }
        Condition::Outflow if order == 1 && outside_divergences == 1 && !equation.is_carried(axis) => {
            Some("only what a flux carries can leave; write the first derivatives as `flux` or as `-div([…])`")
        }
        Condition::Dirichlet(_) | Condition::Neumann(_) | Condition::Flux(_) | Condition::Outflow => None,
    }
}
