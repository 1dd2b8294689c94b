//! Inspecting and rewriting a tree, which is how the solver splits an equation into its terms.

use std::collections::HashMap;
use std::sync::Arc;

use convolt_kernels::Axis;

use super::tree::{Node, Operation};
use crate::{Binary, Coordinates, Expr, Unary, Variable};

/// The outermost operation of a formula.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Outermost<'a> {
    Variable(Variable),
    Binary(Binary, &'a Expr, &'a Expr),
    /// A derivative that is left for a scheme to discretize. In curvilinear coordinates it is one axis's term of a
    /// divergence.
    Derivative(Axis, Coordinates, &'a Expr),
    Other,
}

#[doc(hidden)]
impl Expr {
    pub fn outermost(&self) -> Outermost<'_> {
        match (&self.0.operation, &self.0.arguments[..]) {
            (Operation::Variable(variable), _) => Outermost::Variable(*variable),
            (Operation::Binary(function), [a, b]) => Outermost::Binary(*function, a, b),
            (Operation::Derivative(axis, coordinates), [operand]) => {
                Outermost::Derivative(*axis, *coordinates, operand)
            }
            _ => Outermost::Other,
        }
    }

    /// Rewrites the tree from the root down. Where `replacement` gives a formula for a node, that takes the node's
    /// place, and nothing below it is visited.
    pub fn rewrite(&self, replacement: &mut dyn FnMut(&Expr) -> Option<Expr>) -> Expr {
        fn walk(
            expr: &Expr,
            seen: &mut HashMap<*const Node, Expr>,
            replacement: &mut dyn FnMut(&Expr) -> Option<Expr>,
        ) -> Expr {
            if let Some(result) = seen.get(&Arc::as_ptr(&expr.0)) {
                return result.clone();
            }
            let result = replacement(expr).unwrap_or_else(|| {
                expr.with_arguments(expr.0.arguments.iter().map(|argument| walk(argument, seen, replacement)).collect())
            });
            seen.insert(Arc::as_ptr(&expr.0), result.clone());
            result
        }
        walk(self, &mut HashMap::new(), replacement)
    }

    /// This formula with a/b written as a·(1/b) wherever b depends on a field, so that quotients with one divisor share
    /// a division. That changes the rounding, so it is meant for estimates, such as bounds on speeds.
    pub fn with_reciprocals(&self) -> Expr {
        self.bottom_up(&mut |part, arguments: Vec<Expr>| match (&part.0.operation, &arguments[..]) {
            (Operation::Binary(Binary::Divide), [dividend, divisor]) if divisor.has_fields() => {
                let (factor, divisor) = divisor.factored();
                dividend * (1.0 / divisor.clone()) / factor
            }
            _ => part.with_arguments(arguments),
        })
    }

    /// Whether two formulas are equal node for node. So a + b differs from b + a.
    pub fn is_same(&self, other: &Expr) -> bool {
        let (ours, theirs) = (&self.0, &other.0);
        self.is_same_node(other)
            || (ours.hash == theirs.hash
                && ours.operation.key() == theirs.operation.key()
                && ours.arguments.iter().zip(&theirs.arguments).all(|(ours, theirs)| ours.is_same(theirs)))
    }

    /// The indices of the fields that appear, differentiated or not, in order and with repeats.
    pub fn fields(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        self.variables().iter().filter_map(|variable| match *variable {
            Variable::Field { index, .. } => Some(index),
            _ => None,
        })
    }

    pub fn has_fields(&self) -> bool {
        self.fields().next().is_some()
    }

    /// Whether the formula can be discontinuous in space. A jump that depends on time alone does not count.
    pub fn has_jump(&self) -> bool {
        self.any_node(|part| part.0.operation.jumps() && part.varies_in_space())
    }

    /// The cuts at which an angle in this formula jumps by π or 2π, though its derivatives go on smoothly. Each lies where its first
    /// formula is zero and its second is not positive.
    pub fn branch_cuts(&self) -> Vec<[Expr; 2]> {
        let of_node = |node: &Expr| match (&node.0.operation, &node.0.arguments[..]) {
            (Operation::Binary(Binary::Atan2), [y, x]) => vec![[y.clone(), x.clone()]],
            (Operation::Unary(Unary::Atan), [ratio]) => ratio.divisors().into_iter().map(|x| [x, 0.0.into()]).collect(),
            _ => Vec::new(),
        };
        self.nodes().iter().flat_map(of_node).filter(|[zero, _]| zero.varies_in_space()).collect()
    }

    /// Whether the formula or its first derivative can be discontinuous in space.
    pub fn has_kink(&self) -> bool {
        let bends = |operation: &Operation| {
            matches!(
                operation,
                Operation::Unary(Unary::Abs) | Operation::Binary(Binary::Min | Binary::Max) | Operation::Table(_)
            )
        };
        self.has_jump() || self.any_node(|part| bends(&part.0.operation) && part.varies_in_space())
    }

    /// Whether the fields can leave the domain of a function in this formula, such as a root or a logarithm. A closure
    /// is assumed to have a restricted domain.
    pub fn has_domain(&self) -> bool {
        self.any_node(|part| {
            part.has_fields()
                && match part.0.operation {
                    Operation::Unary(Unary::Sqrt | Unary::Log | Unary::Log10 | Unary::Asin | Unary::Acos) => true,
                    Operation::Closure(_) => true,
                    Operation::Binary(Binary::Power) => {
                        part.0.arguments[1].as_constant().is_none_or(|exponent| exponent.fract() != 0.0)
                    }
                    _ => false,
                }
        })
    }

    pub fn varies_in_space(&self) -> bool {
        self.variables().iter().any(|variable| !matches!(variable, Variable::Time | Variable::Parameter(_)))
    }

    pub(crate) fn any_node(&self, is_sought: impl Fn(&Expr) -> bool) -> bool {
        self.bottom_up(&mut |part, found: Vec<bool>| found.contains(&true) || is_sought(part))
    }
}
