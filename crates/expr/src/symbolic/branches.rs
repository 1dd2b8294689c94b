//! Formulas that take one of two branches, by a comparison, `if`, `min`, `max`, `abs` or `sign`.

use super::tree::Operation;
use crate::forms::{magnitude, where_finite};
use crate::{Binary, Expr, Unary, Variable};

#[doc(hidden)]
impl Expr {
    /// The two sides a and b of each comparison a < b of the fields' values. `sign(b)` counts as 0 < b, and each pair is
    /// listed once, whichever way round and however strictly it is compared.
    pub fn comparisons(&self) -> Vec<[Expr; 2]> {
        let mut found: Vec<[Expr; 2]> = Vec::new();
        for sides in self.nodes().iter().filter(|node| node.has_fields() && node.order() == 0).filter_map(sides) {
            found.extend(found.iter().all(|known| orientation(&sides, known).is_none()).then_some(sides));
        }
        found
    }

    /// This formula on the branch where such a comparison `holds`, or where it does not.
    pub fn on_branch(&self, comparison: &[Expr; 2], holds: bool) -> Expr {
        self.rewrite(&mut |node| {
            let is_true = orientation(&sides(node)?, comparison)? == holds;
            let is_sign = matches!(node.0.operation, Operation::Unary(Unary::Sign));
            Some(if is_sign && !is_true { -1.0 } else { f64::from(is_true) }.into())
        })
    }

    /// Whether the formula can jump while the fields change smoothly.
    pub fn jumps_with_fields(&self) -> bool {
        self.any_node(|node| node.0.operation.jumps() && node.has_fields() && node.order() == 0)
    }

    /// Whether the fields choose between branches of which one has a derivative of at least this order.
    pub fn has_branch_of_order(&self, order: usize) -> bool {
        self.any_node(|node| branches(node).is_some_and(|both| both.iter().any(|branch| branch.order() >= order)))
    }

    /// A bound on the magnitude of the partial derivative that holds on every branch that the fields can choose.
    pub fn steepest(&self, variable: Variable) -> Expr {
        // Each outermost choice becomes a variable of its own, which the chain rule then goes through.
        let mut choices: Vec<[Expr; 3]> = Vec::new();
        let outer = self.expanded().rewrite(&mut |node| {
            let [a, b] = branches(node).filter(|_| node.depends_on(variable))?;
            choices.push([node.clone(), a, b]);
            Some(Variable::Array(choices.len() - 1).into())
        });
        let slope = |by: Variable| {
            magnitude(&outer.derivative(by).substitute(&|own| match own {
                Variable::Array(choice) => Some(choices[choice][0].clone()),
                _ => None,
            }))
        };
        let through = choices.iter().enumerate().map(|(choice, [_, a, b])| {
            let [a, b] = [a, b].map(|branch| where_finite(branch.steepest(variable)));
            slope(Variable::Array(choice)) * a.combine(Binary::Max, b)
        });
        slope(variable) + through.sum::<Expr>()
    }
}

fn sides(node: &Expr) -> Option<[Expr; 2]> {
    match (&node.0.operation, &node.0.arguments[..]) {
        (Operation::Binary(Binary::Less | Binary::LessOrEqual), [a, b]) => Some([a.clone(), b.clone()]),
        (Operation::Unary(Unary::Sign), [b]) => Some([0.0.into(), b.clone()]),
        _ => None,
    }
}

/// True if two comparisons have the same sides, false if they have them the other way round, and otherwise none.
fn orientation([a, b]: &[Expr; 2], [c, d]: &[Expr; 2]) -> Option<bool> {
    (a.is_same(c) && b.is_same(d)).then_some(true).or((a.is_same(d) && b.is_same(c)).then_some(false))
}

/// The two branches of a node, if the fields choose between them.
fn branches(node: &Expr) -> Option<[Expr; 2]> {
    match (&node.0.operation, &node.0.arguments[..]) {
        (Operation::Binary(Binary::Min | Binary::Max), [a, b]) if node.has_fields() => Some([a.clone(), b.clone()]),
        (Operation::Select, [condition, a, b]) if condition.has_fields() => Some([a.clone(), b.clone()]),
        (Operation::Unary(Unary::Abs), [a]) if a.has_fields() => Some([a.clone(), -a]),
        _ => None,
    }
}
