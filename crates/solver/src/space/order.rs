//! The order of the central stencils.

use std::cell::LazyCell;

use convolt_expr::forms::{is_finite, magnitude, positive_part, replaced, where_finite};
use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Linear};

use super::peaked_capacities;
use crate::model::{Condition, Equation, Model, Role, Unknown};

/// A diffusion coefficient that starts below this share of its largest value makes a front, which is a kink.
const DEGENERATE_SHARE: f64 = 1e-3;

/// The share of a jump by which the stencil of order 4 can undershoot beside it. It is the ratio of the stencil's outer
/// weight to its central one, and is reached where a reaction keeps the jump sharp.
const UNDERSHOOT: f64 = 1.0 / 30.0;

/// 2 or 4. `at_start` gives the largest value that a formula of the fields has in the initial data.
pub(crate) fn stencil_order(model: &Model, at_start: &dyn Fn(&Expr) -> f64) -> usize {
    let is_rough = |own: &Equation| {
        !peaked_capacities(model, own.field).is_empty()
            || has_rough_diffusion(own, at_start)
            || magnifies_undershoots(model, own, at_start)
            || undershoots_to_a_pole(model, own, at_start)
    };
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

/// How far the wide stencil can take a field below zero, from the largest value in its initial or its Dirichlet data.
fn undershoot(model: &Model, equation: &Equation, at_start: &dyn Fn(&Expr) -> f64) -> f64 {
    let data = equation.all_ends().flat_map(|(.., end)| end.conditions()).filter_map(Condition::dirichlet_data);
    let on_walls = data.filter(|data| !data.has_fields()).map(|data| model.enclose(data, [0.0; 2])[1]);
    UNDERSHOOT * on_walls.fold(at_start(&Expr::field(equation.field)), f64::max)
}

/// Whether the undershoot of a wide stencil could reach a pole of the reaction, as that of −u/(K + u) for a small K.
fn undershoots_to_a_pole(model: &Model, equation: &Equation, at_start: &dyn Fn(&Expr) -> f64) -> bool {
    let (u, is_spread) = (Variable::field(equation.field), |axis| model.has_own_even_derivative(equation.field, axis));
    let mut divisors = equation.reaction().poles(u).into_iter().filter(|_| model.grid.axes().any(is_spread));
    divisors.any(|divisor| {
        let lowest = -undershoot(model, equation, at_start);
        let [at_zero, below] = [0.0, lowest].map(|value| replaced(&divisor, u, &value.into()));
        at_start(&-(at_zero * below)) > 0.0
    })
}

/// Whether a reaction would magnify the undershoot of a wide stencil faster than diffusion could fill it. A loss that is
/// even in the field, such as −ku² or Hill's −u⁴/(K⁴ + u⁴), goes on below zero. Growth in proportion to the field takes it to
/// the wrong equilibrium.
fn magnifies_undershoots(model: &Model, equation: &Equation, at_start: &dyn Fn(&Expr) -> f64) -> bool {
    let (field, slope) = (equation.field, model.reactions.entry(equation.field, equation.field));
    let at = |formula: &Expr, value: f64| replaced(formula, Variable::field(field), &value.into());
    let depth = LazyCell::new(|| undershoot(model, equation, at_start));
    // This is the slope of the reaction's chord over the undershoot, less the part that is growth. A law with no slope at
    // zero, such as Arrhenius', is not meant for values near there, and so does not count.
    let runaway = slope.has_fields().then(|| {
        let (reaction, depth) = (equation.reaction(), *depth);
        let (chord, tangent) = ((at(&reaction, 0.0) - at(&reaction, -depth)) / depth, at(&slope, 0.0));
        is_finite(&(&chord + &tangent)).select(chord - positive_part(tangent), 0.0)
    });
    // A loss −kuv makes another field v grow where u is below zero.
    let of_partner = |other: usize| {
        let mixed = model.reactions.entry(other, other).derivative(Variable::field(field));
        let mixed = replaced(&at(&mixed, 0.0), Variable::field(other), &0.0.into());
        (!mixed.is_zero()).then(|| where_finite(-mixed) * *depth)
    };
    let of_partners = (0..model.unknowns.len()).filter(|&other| other != field).filter_map(of_partner);
    // The shortest wave decays at four times the rate of filling.
    let growth = model.growth_from_zero(field).map(|growth| growth / 4.0);
    runaway.into_iter().chain(growth).chain(of_partners).any(|rate| {
        model.grid.axes().any(|axis| {
            let diffusivity = equation.coefficient_along(axis, 2);
            let filling = || at_start(&at(&diffusivity, 0.0)) / model.grid.spacing(axis).powi(2);
            !diffusivity.is_zero() && diffusivity.order() == 0 && at_start(&rate) > filling()
        })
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
