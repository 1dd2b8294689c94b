//! The equations as the controlled scheme takes them: of first order in time, and in flux form.
//!
//! Their *unknowns* are the fields, and then the rate u_t of each wave.

mod drift;
mod spelling;
mod wave_checks;
mod waves;

use convolt_expr::forms::replaced;
use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

pub(crate) use self::drift::TRICKLE;
use self::drift::make_drift_a_flux;
use self::spelling::make_fluxes;
pub(super) use self::wave_checks::check_wave_rates;
use self::waves::split_wave;
use super::{Condition, Equation, Role, Term};
use crate::problem::{Grid, Problem, Wave};

/// The equation of each unknown. Their terms have no [`Role::Diffusion`] and no [`Role::Wave`].
pub(crate) fn first_order(problem: &Problem) -> Vec<Equation> {
    let (mut fields, mut rates) = (Vec::new(), Vec::new());
    for mut equation in in_unknowns(problem) {
        match rate_of(problem, equation.field) {
            Some(rate) => rates.push(split_wave(problem, &mut equation, rate)),
            None => {
                problem.grid.axes().for_each(|axis| make_drift_a_flux(problem, &mut equation, axis));
            }
        }
        fields.push(equation);
    }
    let mut equations = [fields, rates].concat();
    let is_wave = |unknown: usize| unknown >= problem.fields.len() || rate_of(problem, unknown).is_some();
    // Through the centre of a grid with an angle, only a divergence can carry a field.
    for axis in problem.grid.axes().filter(|_| !problem.grid.has_centre()) {
        make_fluxes(&mut equations, axis, is_wave);
    }
    equations.iter_mut().filter(|equation| !is_wave(equation.field)).for_each(close_walls);
    for equation in &mut equations {
        let own = equation.field;
        for (axis, ends) in Axis::ALL.into_iter().zip(&mut equation.ends) {
            for (side, end) in Side::BOTH.into_iter().zip(ends.iter_mut().flatten()) {
                *end = end.map(|condition| {
                    solved_for_slope(condition, own, (axis, side), &problem.grid).unwrap_or(condition.clone())
                });
            }
        }
        // Neumann data are per unit of length. Along an angle, the slope per radian is r times as large.
        equation.change_ends(|axis, condition| match condition {
            Condition::Neumann(data) => Condition::Neumann(data * problem.grid.coordinates.scale(axis)),
            Condition::Dirichlet(_) | Condition::Flux(_) | Condition::Outflow => condition.clone(),
        });
    }
    equations
}

/// Data that use the unknown's own slope across the wall, solved for that slope, as u = g + ℓ·u_x is for a slip length ℓ.
fn solved_for_slope(
    condition: &Condition,
    unknown: usize,
    (axis, side): (Axis, Side),
    grid: &Grid,
) -> Option<Condition> {
    let (gradient, data) = (Variable::gradient(unknown, axis), condition.dirichlet_data()?);
    let (length, rest) = (data.derivative(gradient), replaced(data, gradient, &0.0.into()));
    let per_length = side.outward() / grid.coordinates.scale(axis);
    (!length.is_zero() && length.order() == 0)
        .then(|| Condition::Neumann((Expr::field(unknown) - rest) / length * per_length))
}

/// The unknown that is a field's u_t, if the field is a wave.
fn rate_of(problem: &Problem, field: usize) -> Option<usize> {
    Some(problem.fields.len() + problem.waves().position(|wave| wave == field)?)
}

/// A formula with the index of its unknown for each u_t.
pub(crate) fn numbered(problem: &Problem, expr: &Expr) -> Expr {
    expr.substitute(&|variable| {
        let Variable::Field { index, derivatives } = variable else { return None };
        Some(Variable::Field { index: rate_of(problem, Wave::field_of_rate(index)?)?, derivatives }.into())
    })
}

/// The equation of each field in terms of the unknowns, with its diffusion as a divergence.
fn in_unknowns(problem: &Problem) -> Vec<Equation> {
    let (mut equations, numbered) = (Equation::all(problem), |expr: &Expr| numbered(problem, expr));
    for equation in &mut equations {
        for term in std::mem::take(&mut equation.terms) {
            let mut term = Term { operand: numbered(&term.operand), factor: numbered(&term.factor), ..term };
            if let Role::Diffusion(axis) = term.role {
                (term.role, term.operand) =
                    (Role::Divergence(axis), term.coordinates.gradient_along(&term.operand, axis));
            }
            term.join(&mut equation.terms);
        }
        equation.change_ends(|_, condition| match condition {
            Condition::Dirichlet(data) => Condition::Dirichlet(numbered(data)),
            Condition::Neumann(data) => Condition::Neumann(numbered(data)),
            Condition::Flux(data) => Condition::Flux(numbered(data)),
            Condition::Outflow => Condition::Outflow,
        });
    }
    equations
}

/// Replaces a zero `flux` condition by a zero Neumann one, if the flux vanishes with the normal derivative. An even
/// reflection is then exact. Beside a patch with a flux it goes the other way, so that the wall's data have a mean.
fn close_walls(equation: &mut Equation) {
    let is_made_by_slope = Axis::ALL.map(|axis| {
        let flat = |flux: &Expr| replaced(&flux.expanded(), Variable::gradient(equation.field, axis), &0.0.into());
        let across = || equation.terms.iter().filter(|term| term.role.axis() == Some(axis));
        across().count() > 0 && across().all(|term| flat(&term.operand).is_zero())
    });
    for (ends, _) in equation.ends.iter_mut().zip(is_made_by_slope).filter(|&(_, is_made_by_slope)| is_made_by_slope) {
        for end in ends.iter_mut().flatten() {
            let has_flux = end.conditions().any(|own| matches!(own, Condition::Flux(data) if !data.is_zero()));
            *end = end.map(|condition| match condition {
                Condition::Flux(data) | Condition::Neumann(data) if data.is_zero() && has_flux => {
                    Condition::Flux(data.clone())
                }
                Condition::Flux(data) if data.is_zero() => Condition::Neumann(data.clone()),
                _ => condition.clone(),
            });
        }
    }
}
