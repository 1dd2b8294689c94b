//! The values that Dirichlet data impose, where one field's data may use another's.

use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

use super::{Condition, Equation};

/// Per unknown, its value on one wall if it has Dirichlet data there. Data that use another imposed unknown have that
/// one's value substituted. Fails with an unknown whose data lead back to itself.
pub(crate) fn values_on_wall(equations: &[Equation], axis: Axis, side: Side) -> Result<Vec<Option<Expr>>, usize> {
    let data = |unknown: usize| {
        let conditions = equations[unknown].end(axis, side).into_iter().flat_map(|end| end.conditions());
        conditions.filter_map(Condition::dirichlet_data)
    };
    let (mut values, mut open) = (vec![None::<Expr>; equations.len()], Vec::from_iter(0..equations.len()));
    while let Some(&first) = open.first() {
        // Another field's gradient is taken from its array, once that has its data.
        let needs = |unknown: usize, other: usize| {
            data(unknown).any(|data| {
                if other == unknown {
                    data.fields().any(|own| own == other)
                } else {
                    data.depends_on(Variable::field(other))
                }
            })
        };
        let awaited = |unknown: usize| open.iter().copied().find(|&other| needs(unknown, other));
        // If each waits for another, following that chain as often as there are unknowns ends on its cycle.
        let on_cycle = || open.iter().fold(first, |unknown, _| awaited(unknown).unwrap_or(unknown));
        let unknown = open.remove(open.iter().position(|&unknown| awaited(unknown).is_none()).ok_or_else(on_cycle)?);
        let resolved = |data: &Expr| {
            data.substitute(&|variable| match variable {
                Variable::Field { index, derivatives: [0, 0, 0] } => values[index].clone(),
                _ => None,
            })
        };
        let end = equations[unknown].end(axis, side);
        values[unknown] =
            end.and_then(|end| end.choose(&Expr::field(unknown), |condition| condition.dirichlet_data().map(resolved)));
    }
    Ok(values)
}

/// The walls on which an unknown is imposed, each with its value, for equations that have been validated.
pub(crate) fn imposed_values(equations: &[Equation], unknown: usize) -> Vec<(Axis, Side, Expr)> {
    let value = |(axis, side, _)| {
        let mut values = values_on_wall(equations, axis, side).expect("no data lead back to themselves");
        Some((axis, side, values.swap_remove(unknown)?))
    };
    equations[unknown].all_ends().filter_map(value).collect()
}
