//! A rate G/c(u) whose capacity c has a peak, as the storage ∫c du with the rate G.
//!
//! That is the same equation. But a step that advances u itself must find each edge of the peak at each point, and one that
//! advances ∫c du need not.

use convolt_expr::forms::replaced;
use convolt_expr::{Binary, Expr, Outermost, Tape, Variable};
use convolt_kernels::Side;

use super::summands;
use crate::problem::{Boundary, Field, Grid, Problem};

/// A peak has ended so many of its widths away.
const WIDTHS: f64 = 8.0;

/// Whether a formula is positive, and has a band or a peak as a field changes. One that grows on both sides, as
/// K² + u² and cosh u do, has a dip that no stage can miss.
pub(crate) fn is_peaked(formula: &Expr, field: usize, grid: &Grid) -> bool {
    let u = Variable::field(field);
    let thresholds = Vec::from_iter(formula.thresholds().into_iter().filter(|own| own.depends_on(u)));
    if formula.order() > 0 || thresholds.len() < 2 {
        return false;
    }
    let root = |own: &Expr| (-replaced(own, u, &0.0.into()) / own.derivative(u)).as_constant();
    // A band that moves with other variables is taken to be a peak.
    let Some(roots) = thresholds.iter().map(root).collect::<Option<Vec<f64>>>() else { return true };
    let (first, last) =
        (roots.iter().copied().fold(f64::MAX, f64::min), roots.iter().copied().fold(f64::MIN, f64::max));
    let (tape, reach) = (Tape::new(formula), WIDTHS * (last - first));
    let at = |value: f64| {
        tape.enclose(|variable| match variable {
            Variable::Position(axis) => Side::BOTH.map(|side| grid.end(axis, side)),
            _ if variable == u => [value; 2],
            _ => [1.0; 2],
        })[1]
    };
    let middles = roots.iter().flat_map(|a| roots.iter().map(move |b| a.midpoint(*b)));
    let highest = middles.map(at).fold(f64::MIN, f64::max);
    at(first) > 0.0 && at(last) > 0.0 && at(first - reach).min(at(last + reach)) < highest
}

pub(crate) fn with_implied_storages(mut problem: Problem) -> Problem {
    for (index, field) in problem.fields.iter_mut().enumerate() {
        if let Some(converted) = converted(field, index, &problem.grid) {
            *field = converted;
        }
    }
    problem
}

fn converted(field: &Field, index: usize, grid: &Grid) -> Option<Field> {
    let others = field.flux.iter().chain(&field.diffusion).chain([&field.hamiltonian]);
    if field.storage.is_some() || field.wave.is_some() || !others.into_iter().all(Expr::is_zero) {
        return None;
    }
    let (u, whole) = (Variable::field(index), &field.rate + &field.source);
    let capacity = whole.divisors().iter().flat_map(factors).find(|own| is_peaked(own, index, grid))?;
    // The storage's derivative in time must come from u alone.
    let is_own = |&variable: &Variable| variable == u || matches!(variable, Variable::Position(_));
    // What divides only one of several reactions is no capacity.
    let terms = Vec::from_iter(
        summands(&whole).into_iter().map(|(_, part)| part).filter(|own| own.order() > 0 || whole.order() == 0),
    );
    let divides_all = terms.iter().all(|term| is_divided(term, &capacity));
    if !capacity.variables().iter().all(is_own) || !divides_all {
        return None;
    }
    let rate = times(&whole, &capacity);
    if rate.divisors().iter().any(|divisor| is_peaked(divisor, index, grid)) {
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

fn is_divided(formula: &Expr, capacity: &Expr) -> bool {
    formula.divisors().iter().flat_map(factors).any(|factor| factor.is_same(capacity))
}

/// A formula times the capacity, which cancels wherever it divides a summand.
fn times(formula: &Expr, capacity: &Expr) -> Expr {
    let divides = |part: &Expr| is_divided(part, capacity);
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
