//! A rate G/c(u) whose capacity c has a peak, as the storage ∫c du with the rate G.
//!
//! That is the same equation. But a step that advances u itself must find each edge of the peak at each point, and one that
//! advances ∫c du need not.

use convolt_expr::{Binary, Expr, Outermost, Variable};

use crate::problem::{Boundary, Field, Problem};

/// Whether a formula has a band or a peak as a field changes.
pub(crate) fn is_peaked(formula: &Expr, field: usize) -> bool {
    let own = formula.thresholds().into_iter().filter(|threshold| threshold.depends_on(Variable::field(field)));
    formula.order() == 0 && own.count() > 1
}

pub(crate) fn with_implied_storages(mut problem: Problem) -> Problem {
    for (index, field) in problem.fields.iter_mut().enumerate() {
        if let Some(converted) = converted(field, index) {
            *field = converted;
        }
    }
    problem
}

fn converted(field: &Field, index: usize) -> Option<Field> {
    let others = field.flux.iter().chain(&field.diffusion).chain([&field.hamiltonian]);
    if field.storage.is_some() || field.wave.is_some() || !others.into_iter().all(Expr::is_zero) {
        return None;
    }
    let (u, whole) = (Variable::field(index), &field.rate + &field.source);
    let capacity = whole.divisors().iter().flat_map(factors).find(|own| is_peaked(own, index))?;
    // The storage's derivative in time must come from u alone. A polynomial is the saturation of a reaction, and no capacity.
    let is_own = |&variable: &Variable| variable == u || matches!(variable, Variable::Position(_));
    if !capacity.variables().iter().all(is_own) || !(1.0 / capacity.clone()).poles(u).is_empty() {
        return None;
    }
    let rate = times(&whole, &capacity);
    if rate.divisors().iter().any(|divisor| is_peaked(divisor, index)) {
        return None;
    }
    let storage = Some(capacity.antiderivative(u)?);
    let mut field = Field { rate, source: 0.0.into(), storage, is_storage_implied: true, ..field.clone() };
    field.boundary.iter_mut().flatten().flatten().for_each(|end| scale_fluxes(end, &capacity));
    Some(field)
}

fn factors(product: &Expr) -> Vec<Expr> {
    match product.outermost() {
        Outermost::Binary(Binary::Multiply, a, b) => [factors(a), factors(b)].concat(),
        _ => vec![product.clone()],
    }
}

/// A formula times the capacity, which cancels wherever it divides a summand.
fn times(formula: &Expr, capacity: &Expr) -> Expr {
    let divides = |part: &Expr| part.divisors().iter().flat_map(factors).any(|factor| factor.is_same(capacity));
    match formula.outermost() {
        Outermost::Binary(Binary::Add, a, b) => times(a, capacity) + times(b, capacity),
        Outermost::Binary(Binary::Multiply, a, b) if divides(b) => a * times(b, capacity),
        Outermost::Binary(function @ (Binary::Multiply | Binary::Divide), a, b) if divides(a) => {
            times(a, capacity).combine(function, b)
        }
        Outermost::Binary(Binary::Divide, a, b) => {
            let mut rest = factors(b);
            match rest.iter().position(|factor| factor.is_same(capacity)).map(|place| rest.remove(place)) {
                Some(_) => rest.iter().fold(a.clone(), |quotient, factor| quotient / factor),
                None => formula * capacity,
            }
        }
        _ => formula * capacity,
    }
}

/// The data of a `flux` wall are a loss of ∫u, and become one of the storage.
fn scale_fluxes(end: &mut Boundary, capacity: &Expr) {
    match end {
        Boundary::Flux(data) => *data = times(data, capacity),
        Boundary::Where { inside, outside, .. } => {
            [inside, outside].into_iter().for_each(|part| scale_fluxes(part, capacity))
        }
        Boundary::Dirichlet(_) | Boundary::Neumann(_) | Boundary::Outflow => {}
    }
}
