//! The order of the central stencils.

use convolt_expr::forms::{magnitude, replaced};
use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Linear};

use super::peaked_capacities;
use crate::model::{Condition, Equation, Model, Role, Unknown};

/// A diffusion coefficient that starts below this share of its largest value makes a front, which is a kink.
const DEGENERATE_SHARE: f64 = 1e-3;

/// The share of a jump by which the stencil of order 4 undershoots beside it.
const UNDERSHOOT: f64 = 1e-2;

/// 2 or 4. `at_start` gives the largest value that a formula of the fields has in the initial data.
pub(crate) fn stencil_order(model: &Model, at_start: &dyn Fn(&Expr) -> f64) -> usize {
    // A storage with a kink, a peaked capacity, a bound, a switch or a choice between rates puts a kink in the solution or in its slope.
    let has_free_boundary = |unknown| {
        model.storage(unknown).is_some_and(Expr::has_kink)
            || !peaked_capacities(model, unknown).is_empty()
            || model.is_bounded(unknown)
            || !model.branching(unknown).is_zero()
    };
    let is_rough = || {
        !model.switches.is_empty()
            || model.equations.iter().any(|own| has_free_boundary(own.field) || has_rough_diffusion(own, at_start))
            || model.equations.iter().any(|own| magnifies_undershoots(model, own, at_start))
    };
    match model.problem.method.stencil {
        // The metric terms have second order, and a wider stencil would not even be consistent beside a pole.
        _ if !model.grid.is_plain() => 2,
        Some(given) => given,
        None if is_rough() => 2,
        None => 4,
    }
}

/// The stencil for a plain second derivative in an unknown's rate. A wave's errors in phase add up along its way, so it
/// takes order 6 for 4. Diffusion gains little by that, and its line solves could not hold the stiffer stencil.
pub(crate) fn second_derivative(model: &Model, order: usize, unknown: usize) -> Linear {
    let is_wave = matches!(model.unknowns[unknown], Unknown::WaveRate(_));
    Linear::second(if is_wave && order == 4 { 6 } else { order })
}

/// Whether a reaction such as −ku² would take the undershoot of a wide stencil to −∞ before diffusion could fill it.
fn magnifies_undershoots(model: &Model, equation: &Equation, at_start: &dyn Fn(&Expr) -> f64) -> bool {
    if model.concavity_at_zero(equation.field).is_none() {
        return false;
    }
    let data = equation.all_ends().flat_map(|(.., end)| end.conditions()).filter_map(Condition::dirichlet_data);
    let on_walls = data.filter(|data| !data.has_fields()).map(|data| model.enclose(data, [0.0; 2])[1]);
    let size = on_walls.fold(at_start(&Expr::field(equation.field)), f64::max);
    let decay = -replaced(
        &model.reactions.entry(equation.field, equation.field),
        Variable::field(equation.field),
        &size.into(),
    );
    model.grid.axes().any(|axis| {
        let diffusivity = equation.coefficient_along(axis, 2);
        let filling = || at_start(&diffusivity) / model.grid.spacing(axis).powi(2);
        !diffusivity.is_zero() && diffusivity.order() == 0 && at_start(&decay) * UNDERSHOOT > filling()
    })
}

/// Whether a diffusion coefficient has a jump or a kink, or vanishes with the solution. A wide stencil overshoots there.
fn has_rough_diffusion(equation: &Equation, at_start: &dyn Fn(&Expr) -> f64) -> bool {
    let diffusive = equation.terms.iter().filter(|term| matches!(term.role, Role::Divergence(_)));
    diffusive.filter(|term| term.operand.order() > 0).any(|term| {
        let (operand, index) = (term.operand.expanded(), equation.field);
        let derivatives = Axis::ALL.map(|axis| u8::from(term.role.axis() == Some(axis)) * operand.order() as u8);
        let coefficient = magnitude(&operand.derivative(Variable::Field { index, derivatives }));
        let is_degenerate = || -at_start(&-&coefficient) <= DEGENERATE_SHARE * at_start(&coefficient);
        term.operand.has_kink() || (coefficient.has_fields() && coefficient.order() == 0 && is_degenerate())
    })
}
