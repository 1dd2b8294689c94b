//! Where a function of position may jump or be narrow, and its mean over the cells of a grid as an operation.

use std::sync::Arc;

use super::tree::{Operation, Origin};
use crate::{Binary, Expr, Unary, Variable};

#[doc(hidden)]
impl Expr {
    /// This formula, marked as made for the points of a grid, so that no scheme takes its mean.
    pub fn at_points_only(&self) -> Expr {
        self.with_origin(|_| Origin::Grid)
    }

    pub fn is_at_points_only(&self) -> bool {
        matches!(self.0.origin, Some(Origin::Grid))
    }

    /// Whether it depends on position alone, and has a meaning between the points of a grid.
    pub fn is_function_of_position(&self) -> bool {
        let is_of_grid = |part: &Expr| {
            part.is_at_points_only()
                || matches!(
                    part.0.operation,
                    Operation::Noise(_)
                        | Operation::Data(_)
                        | Operation::Mean(_)
                        | Operation::InverseScale
                        | Operation::Derivative(..)
                )
        };
        let variables = self.variables();
        !variables.is_empty()
            && variables.iter().all(|own| matches!(own, Variable::Position(_)))
            && !self.any_node(is_of_grid)
    }

    /// Distinct step functions of position, such that this formula can only jump in space where one of them does.
    pub fn steps_in_space(&self) -> Vec<Expr> {
        let mut steps: Vec<Expr> = Vec::new();
        for node in self.nodes().into_iter().filter(|node| node.0.operation.jumps() && node.is_function_of_position()) {
            let own = match (&node.0.operation, &node.0.arguments[..]) {
                // An equality holds on no more than an edge, unless it compares steps.
                (Operation::Binary(Binary::Equal), _) => Vec::new(),
                (Operation::Binary(Binary::Mod), [a, b]) => vec![(a / b).apply(Unary::Floor)],
                (Operation::Table(lookup), [argument]) => {
                    let repeated = lookup.table.arguments().windows(2).filter(|pair| pair[0] == pair[1]);
                    repeated.map(|pair| argument.combine(Binary::Less, pair[0])).collect()
                }
                _ => vec![node.clone()],
            };
            for step in own {
                steps.extend(steps.iter().all(|known| !known.is_same(&step)).then_some(step));
            }
        }
        steps
    }

    /// The parts of this formula that can have a peak or a steep flank without a jump.
    pub fn possible_peaks(&self) -> Vec<Expr> {
        let can_peak = |node: &Expr| {
            use {Binary::*, Unary::*};
            matches!(
                node.0.operation,
                Operation::Unary(Exp | Tanh | Atan)
                    | Operation::Binary(Divide | Power | Min | Max)
                    | Operation::Erf
                    | Operation::Erfc
                    | Operation::Table(_)
            )
        };
        self.nodes().into_iter().filter(|node| can_peak(node) && !node.variables().is_empty()).collect()
    }

    /// The condition of the outermost `if` that depends on position alone, or else the first comparison that does.
    pub fn first_region(&self) -> Option<Expr> {
        let nodes = self.nodes();
        let condition =
            |node: &Expr| matches!(node.0.operation, Operation::Select).then(|| node.0.arguments[0].clone());
        let is_comparison =
            |node: &&Expr| matches!(node.0.operation, Operation::Binary(Binary::Less | Binary::LessOrEqual));
        let conditions = nodes.iter().rev().filter(|node| !node.is_function_of_position()).filter_map(condition);
        let mut candidates = conditions.chain(nodes.iter().rev().filter(is_comparison).cloned());
        candidates.find(|own| own.is_function_of_position() && own.is_truth())
    }

    /// Whether it can only be 0 or 1.
    fn is_truth(&self) -> bool {
        match (&self.0.operation, &self.0.arguments[..]) {
            (Operation::Binary(Binary::Less | Binary::LessOrEqual | Binary::Equal), _) => true,
            (Operation::Binary(Binary::Multiply | Binary::Min | Binary::Max), [a, b])
            | (Operation::Select, [_, a, b]) => a.is_truth() && b.is_truth(),
            _ => matches!(self.as_constant(), Some(0.0 | 1.0)),
        }
    }

    /// This formula as `mean` amends it, which gets its value and then those of the `place`.
    pub fn amended(&self, place: &[Expr], mean: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Expr {
        Expr::folded(Operation::Mean(Arc::new(mean)), [std::slice::from_ref(self), place].concat())
    }

    /// This formula with point values in place of its means.
    pub fn without_means(&self) -> Expr {
        self.rewrite(&mut |part| matches!(part.0.operation, Operation::Mean(_)).then(|| part.0.arguments[0].clone()))
    }

    /// The condition and the two branches, if this formula is an `if`.
    pub fn as_choice(&self) -> Option<[&Expr; 3]> {
        match (&self.0.operation, &self.0.arguments[..]) {
            (Operation::Select, [condition, first, second]) => Some([condition, first, second]),
            _ => None,
        }
    }

    pub fn has_mean(&self) -> bool {
        self.any_node(|part| matches!(part.0.operation, Operation::Mean(_)))
    }
}
