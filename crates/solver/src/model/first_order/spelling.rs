//! First derivatives that are written out, as fluxes. So `m_x`, `diff(m, x)` and `div([m])` are one term, and what is
//! upwinded follows from the system and not from its spelling.

use convolt_expr::{Expr, Variable};
use convolt_kernels::Axis;

use crate::model::{Equation, Jacobian, Role, Term, parts};

/// A part a·∂v of a source or a Hamiltonian, where a has no derivative: the v and the a, with the sign that a flux has.
fn bare_derivative(role: Role, (factor, part): &(Expr, Expr), axis: Axis) -> Option<(usize, Expr)> {
    let field = part.fields().next().filter(|&field| part.as_variable() == Some(Variable::gradient(field, axis)))?;
    Some((field, if role == Role::Source { -factor } else { factor.clone() }))
}

fn is_pointwise(term: &Term) -> bool {
    term.role.axis().is_none()
}

fn bare_derivatives(equation: &Equation, axis: Axis) -> Vec<(usize, Expr)> {
    let of_term = |term: &Term| {
        Vec::from_iter(parts(&term.operand).iter().filter_map(|part| bare_derivative(term.role, part, axis)))
    };
    equation.terms.iter().filter(|term| is_pointwise(term)).flat_map(of_term).collect()
}

/// Whether an equation's bare derivatives along an axis can become fluxes without changing what else it says.
fn can_convert(equation: &Equation, axis: Axis) -> bool {
    let gradient = Variable::gradient(equation.field, axis);
    let mut pointwise = equation.terms.iter().filter(|term| is_pointwise(term)).flat_map(|term| parts(&term.operand));
    let is_linear = pointwise.all(|(_, part)| !part.depends_on(gradient) || part.as_variable() == Some(gradient));
    // The data of a `flux` wall stand for the divergences alone, so other terms must not join those.
    let has_flux_wall = equation.has_flux_wall(axis);
    let has_divergence = equation.terms.iter().any(|term| term.role.axis() == Some(axis));
    let is_product = |(_, factor): &(usize, Expr)| factor.has_fields();
    let bare = bare_derivatives(equation, axis);
    is_linear && (bare.is_empty() || !has_flux_wall || !(has_divergence || bare.iter().any(is_product)))
}

/// Turns into fluxes the first derivatives along an axis by which fields drive each other, and those by which a velocity
/// that does not depend on a field carries it. `is_wave` tells the equations in which nothing is upwinded.
pub(super) fn make_fluxes(equations: &mut [Equation], axis: Axis, is_wave: impl Fn(usize) -> bool) {
    let bare = Vec::from_iter(equations.iter().map(|equation| bare_derivatives(equation, axis)));
    let drives = |i: usize, j: usize| {
        let in_flux = equations[i].operand(Role::Flux(axis)).depends_on(Variable::field(j));
        !is_wave(i) && (in_flux || bare[i].iter().any(|(field, _)| *field == j))
    };
    let graph = Jacobian::with_entries(equations.len(), |i, j| f64::from(drives(i, j)).into());
    for block in graph.diagonal_blocks() {
        if block.iter().any(|&own| is_wave(own) || !can_convert(&equations[own], axis)) {
            continue;
        }
        for &own in &block {
            // A lone field's u·u_x stays a Hamiltonian, whose kinks move at the right speed.
            let is_linear = bare[own].iter().all(|(field, a)| *field != own || !a.depends_on(Variable::field(own)));
            convert(&mut equations[own], axis, |field| block.len() > 1 || (field == own && is_linear));
        }
    }
}

fn convert(equation: &mut Equation, axis: Axis, is_chosen: impl Fn(usize) -> bool) {
    let mut fluxes = Vec::new();
    for term in equation.terms.iter_mut().filter(|term| is_pointwise(term)) {
        let (before, mut rest) = (fluxes.len(), Expr::from(0.0));
        for part in parts(&term.operand) {
            match bare_derivative(term.role, &part, axis).filter(|(field, _)| is_chosen(*field)) {
                Some((field, factor)) => fluxes.push(Term::with_factor(Role::Flux(axis), &Expr::field(field), &factor)),
                None => rest = rest + part.0 * part.1,
            }
        }
        if fluxes.len() > before {
            term.operand = rest;
        }
    }
    equation.terms.retain(|term| !term.operand.is_zero());
    fluxes.into_iter().for_each(|flux| flux.join(&mut equation.terms));
}
