//! Sorting the parts of a `rate` into terms.

use convolt_expr::{Binary, Coordinates, Expr, Outermost, Variable};
use convolt_kernels::Axis;

use super::{Role, Term};

/// A formula as a sum of factors times parts. A factor has no derivative, and a part either has none or cannot be split
/// further.
pub(crate) fn parts(expr: &Expr) -> Vec<(Expr, Expr)> {
    let scaled = |inner: &Expr, change: &dyn Fn(Expr) -> Expr| {
        parts(inner).into_iter().map(|(factor, part)| (change(factor), part)).collect()
    };
    match expr.outermost() {
        _ if expr.order() == 0 => vec![(1.0.into(), expr.clone())],
        Outermost::Binary(Binary::Add, a, b) => [parts(a), parts(b)].concat(),
        Outermost::Binary(Binary::Multiply, a, b) if a.order() == 0 => scaled(b, &|factor| factor * a),
        Outermost::Binary(Binary::Multiply, a, b) if b.order() == 0 => scaled(a, &|factor| factor * b),
        Outermost::Binary(Binary::Divide, a, b) if b.order() == 0 => scaled(a, &|factor| factor / b),
        _ => vec![(1.0.into(), expr.clone())],
    }
}

/// A formula as a sum of constants times parts that are no sums.
pub(crate) fn summands(expr: &Expr) -> Vec<(f64, Expr)> {
    let (factor, rest) = expr.factored();
    match rest.outermost() {
        Outermost::Binary(Binary::Add, a, b) => {
            [a, b].into_iter().flat_map(summands).map(|(inner, part)| (inner * factor, part)).collect()
        }
        _ => vec![(factor, rest.clone())],
    }
}

/// Writes a derivative of order two or more, or a differential operator, as Σ ∂F. Each entry is an axis, the
/// coordinates of the divergence, and F. It is empty for any other formula.
pub(crate) fn as_divergence(expr: &Expr) -> Vec<(Axis, Coordinates, Expr)> {
    match expr.outermost() {
        Outermost::Derivative(axis, coordinates, operand) => vec![(axis, coordinates, operand.clone())],
        Outermost::Variable(Variable::Field { index, derivatives }) if expr.order() > 1 => {
            // u_xy is half of ∂_x u_y and half of ∂_y u_x, so that neither axis is favoured.
            let most = derivatives.into_iter().max().unwrap_or(0);
            let axes: Vec<Axis> = Axis::ALL.into_iter().filter(|&axis| derivatives[axis] == most).collect();
            let inner = |&axis: &Axis| {
                let derivatives = Axis::ALL.map(|other| derivatives[other] - u8::from(other == axis));
                (axis, Coordinates::Cartesian, Expr::from(Variable::Field { index, derivatives }) / axes.len() as f64)
            };
            axes.iter().map(inner).collect()
        }
        _ => Vec::new(),
    }
}

/// Adds the terms of a field's `rate` to its list. `carried` is the index of that field, unless it is a wave. A wave's
/// rate adds to u_tt, so its first derivatives have no speed and no upwind side.
pub(crate) fn add_rate(rate: &Expr, carried: Option<usize>, terms: &mut Vec<Term>) {
    for (factor, part) in parts(rate).into_iter().filter(|(_, part)| !part.is_zero()) {
        let divergence = as_divergence(&part);
        if divergence.is_empty() {
            let has_gradient = |field| Axis::ALL.iter().any(|&axis| part.depends_on(Variable::gradient(field, axis)));
            let is_hamiltonian = carried.is_some_and(has_gradient);
            let (role, sign) = if is_hamiltonian { (Role::Hamiltonian, -1.0) } else { (Role::Source, 1.0) };
            Term::new(role, &(&factor * part * sign)).join(terms);
        }
        for (axis, coordinates, operand) in divergence {
            for (inner_factor, inner) in parts(&operand) {
                let operand = inner_factor * inner;
                let (role, operand) = match carried.is_some() && operand.order() == 0 && operand.has_fields() {
                    true => (Role::Flux(axis), -operand),
                    false => (Role::Divergence(axis), operand),
                };
                Term { coordinates, ..Term::with_factor(role, &operand, &factor) }.join(terms);
            }
        }
    }
}
