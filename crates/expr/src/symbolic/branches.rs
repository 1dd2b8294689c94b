//! Formulas that take one of two branches, by a comparison, `if`, `min`, `max`, `abs` or `sign`.

use super::tree::Operation;
use crate::forms::{magnitude, replaced, where_finite};
use crate::{Binary, Expr, Unary, Variable};

#[doc(hidden)]
impl Expr {
    /// The two sides a and b of each comparison a < b of the fields' values. `sign(b)` counts as 0 < b, and each pair is
    /// listed once, however it is written.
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

    /// Whether the formula has a kink where the variable is not zero, as max(u − 1, 0) has and max(u, 0) has not.
    pub fn has_kink_off_zero(&self, variable: Variable) -> bool {
        self.any_node(|node| {
            let gap = branches(node).filter(|_| node.depends_on(variable)).map(|[a, b]| a - b);
            gap.is_some_and(|gap| !replaced(&gap, variable, &0.0.into()).is_zero())
        })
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

/// True if two comparisons hold on the same side of one threshold, false if on opposite sides, and otherwise none. That is
/// so if their gaps are multiples of each other, as those of u < 0.5 and 273.5 − (u + 273) > 0 are.
fn orientation(first: &[Expr; 2], second: &[Expr; 2]) -> Option<bool> {
    let [ours, theirs] = [first, second].map(|[a, b]| {
        let mut parts = Vec::new();
        add_parts(&(b - a), 1.0, &mut parts);
        parts
    });
    let weight = |parts: &[(f64, Expr)], part: &Expr| {
        let alike = parts.iter().filter(|own| own.1.is_same(part));
        alike.fold([0.0; 2], |[sum, size], own| [sum + own.0, size + own.0.abs()])
    };
    let (_, leading) = ours.iter().find(|own| own.1.has_fields() && weight(&ours, &own.1)[0] != 0.0)?;
    let ratio = weight(&theirs, leading)[0] / weight(&ours, leading)[0];
    let agrees = |(_, part): &(f64, Expr)| {
        let [[a, size_of_a], [b, size_of_b]] = [&ours, &theirs].map(|parts| weight(parts, part));
        (a * ratio - b).abs() <= 8.0 * f64::EPSILON * (size_of_a * ratio.abs() + size_of_b)
    };
    (ratio != 0.0 && ours.iter().chain(&theirs).all(agrees)).then_some(ratio > 0.0)
}

/// Adds the summands of a multiple of a formula, each as a weight and a part. The part of a constant is 1.
fn add_parts(formula: &Expr, multiple: f64, parts: &mut Vec<(f64, Expr)>) {
    let (factor, rest) = formula.factored();
    match (&rest.0.operation, &rest.0.arguments[..]) {
        (Operation::Constant(value), _) => parts.push((value * factor * multiple, 1.0.into())),
        (Operation::Binary(Binary::Add), both) => both.iter().for_each(|own| add_parts(own, factor * multiple, parts)),
        _ => parts.push((factor * multiple, rest.clone())),
    }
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
