//! A field's storage θ(u) and its bounds, as formulas.

use convolt_expr::forms::replaced;
use convolt_expr::{Binary, Expr, Inversion, Variable};

use super::{Jacobian, Model};
use crate::problem::{Checked, Problem, require};

/// The fields in groups, each of which uses only itself and earlier groups in its storages and bounds.
fn groups(problem: &Problem) -> Vec<Vec<usize>> {
    let uses = |i: usize, j: usize| problem.fields[i].constraints().any(|(_, own)| own.depends_on(Variable::field(j)));
    Jacobian::with_entries(problem.fields.len(), |i, j| f64::from(uses(i, j)).into()).diagonal_blocks()
}

pub(crate) fn check_constraints(problem: &Problem) -> Checked {
    for group in groups(problem) {
        let mut inversions = Vec::new();
        for (index, field) in group.iter().map(|&index| (index, &problem.fields[index])) {
            for (entry, formula) in field.constraints() {
                let is_circular = entry != "storage" && formula.fields().any(|other| group.contains(&other));
                let message = "uses a field whose own bound or storage leads back to this one; bound only one of them";
                require(!is_circular, field.key(entry), message)?;
            }
            let zero = Expr::from(0.0);
            inversions
                .extend(field.storage.iter().map(|law| Inversion::new(law, Variable::field(index), &zero, &zero)));
            let message = "uses too many fields, counting those of the storages that use this field; use fewer";
            require(Inversion::fits(&inversions), field.key("storage"), message)?;
        }
    }
    Ok(())
}

impl Model {
    pub(crate) fn storage(&self, unknown: usize) -> Option<&Expr> {
        self.problem.fields.get(unknown)?.storage.as_ref()
    }

    /// θ, or the unknown itself if it has no storage, where the unknown has this value.
    pub(crate) fn stored_at(&self, unknown: usize, value: &Expr) -> Expr {
        self.storage(unknown).map_or(value.clone(), |law| replaced(law, Variable::field(unknown), value))
    }

    /// ∂θ/∂u, which leaves out any jump. It is 1 for an unknown with no storage.
    pub(crate) fn capacity(&self, unknown: usize) -> Expr {
        self.storage(unknown).map_or(1.0.into(), |law| law.derivative(Variable::field(unknown)))
    }

    /// The lower and the upper bound.
    pub(crate) fn bounds(&self, unknown: usize) -> [Option<&Expr>; 2] {
        self.problem.fields.get(unknown).map_or([None; 2], |field| [field.at_least.as_ref(), field.at_most.as_ref()])
    }

    pub(crate) fn is_bounded(&self, unknown: usize) -> bool {
        self.bounds(unknown).iter().any(Option::is_some)
    }

    pub(crate) fn is_constrained(&self, unknown: usize) -> bool {
        self.storage(unknown).is_some() || self.is_bounded(unknown)
    }

    /// A value, kept between what `of_bound` makes of each bound. A NaN stays one.
    pub(crate) fn within_bounds(&self, unknown: usize, value: &Expr, of_bound: impl Fn(&Expr) -> Expr) -> Expr {
        let [least, most] = self.bounds(unknown).map(|bound| bound.map(&of_bound));
        let raised = least.map_or(value.clone(), |least| value.combine(Binary::Less, &least).select(least, value));
        most.map_or(raised.clone(), |most| most.combine(Binary::Less, &raised).select(most, &raised))
    }

    /// Not zero where an unknown's lower bound is above its upper one.
    pub(crate) fn bounds_cross(&self, unknown: usize) -> Expr {
        let [least, most] = self.bounds(unknown);
        least.zip(most).map_or(0.0.into(), |(least, most)| most.combine(Binary::Less, least))
    }

    /// The fields in the order in which they are found from their storages and bounds. Those of a group are found together.
    pub(crate) fn recovery_groups(&self) -> Vec<Vec<usize>> {
        groups(&self.problem)
    }

    /// The place in the state of what a step advances for an unknown. That is the unknown itself, or else its stored
    /// quantity, which comes after all unknowns.
    pub(crate) fn advanced_slot(&self, unknown: usize) -> usize {
        self.problem.storing().position(|field| field == unknown).map_or(unknown, |rank| self.unknowns.len() + rank)
    }

    /// The number of arrays in the state: the unknowns and the stored quantities.
    pub(crate) fn state_size(&self) -> usize {
        self.unknowns.len() + self.problem.storing().count()
    }
}
