//! The order of the central stencils.

use convolt_expr::forms::magnitude;
use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Linear};

use super::peaked_capacities;
use crate::model::{Equation, Model, Role, Unknown};

/// A diffusion coefficient that starts below this share of its largest value makes a front, which is a kink.
const DEGENERATE_SHARE: f64 = 1e-3;

/// 2 or 4. `at_start` gives the largest value that a formula of the fields has in the initial data.
pub(crate) fn stencil_order(model: &Model, at_start: &dyn Fn(&Expr) -> f64) -> usize {
    let is_rough =
        |own: &Equation| !peaked_capacities(model, own.field).is_empty() || has_rough_diffusion(own, at_start);
    match model.problem.method.stencil {
        // The metric terms have second order, and a wider stencil would not even be consistent beside a pole.
        _ if !model.grid.is_plain() => 2,
        Some(given) => given,
        // What needs Newton's method has a kink as a rule, and the iteration is slow unless its matrix has the same stencil.
        None if model.needs_newton() || model.equations.iter().any(is_rough) => 2,
        None => 4,
    }
}

/// The stencil for a plain second derivative in an unknown's rate. A wave's errors in phase add up along its way, so it
/// takes order 6 for 4. Diffusion gains little by that, and its line solves could not hold the stiffer stencil.
pub(crate) fn second_derivative(model: &Model, order: usize, unknown: usize) -> Linear {
    let is_wave = matches!(model.unknowns[unknown], Unknown::WaveRate(_));
    Linear::second(if is_wave && order == 4 { 6 } else { order })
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
