//! A formula as a flat list of operations, to be evaluated at one point or over one box, often and without allocating.

use std::collections::HashMap;

use smallvec::SmallVec;

use super::interval::Interval;
use super::tree::Operation;
use crate::{Binary, Expr, Variable};

#[doc(hidden)]
#[non_exhaustive]
pub struct Tape {
    /// Each operation with the places of its arguments, which come before it. The last is the formula itself.
    nodes: Vec<(Operation, Vec<usize>)>,
}

impl Tape {
    /// Spatial derivatives are carried out by the chain rule.
    pub fn new(formula: &Expr) -> Tape {
        let (mut nodes, mut known) = (Vec::new(), HashMap::new());
        formula.expanded().bottom_up(&mut |node, arguments: Vec<usize>| {
            // An interval times itself would forget that both factors have the same sign.
            if matches!((&node.0.operation, &arguments[..]), (Operation::Binary(Binary::Multiply), [a, b]) if a == b) {
                nodes.extend([
                    (Operation::Constant(2.0), Vec::new()),
                    (Operation::Binary(Binary::Power), vec![arguments[0], nodes.len()]),
                ]);
                return nodes.len() - 1;
            }
            *known.entry((node.0.operation.key(), arguments.clone())).or_insert_with(|| {
                nodes.push((node.0.operation.clone(), arguments));
                nodes.len() - 1
            })
        });
        Tape { nodes }
    }

    pub fn value(&self, variables: impl Fn(Variable) -> f64) -> f64 {
        self.run(variables, Operation::apply)
    }

    /// The least and the largest value while each variable keeps within its bounds, or a wider interval.
    pub fn enclose(&self, variables: impl Fn(Variable) -> Interval) -> Interval {
        self.run(variables, Operation::enclose)
    }

    fn run<T: Copy + Default>(&self, variables: impl Fn(Variable) -> T, apply: impl Fn(&Operation, &[T]) -> T) -> T {
        let (mut results, mut gathered) = (SmallVec::<[T; 256]>::new(), [T::default(); Expr::MAX_ARGUMENTS]);
        for (operation, arguments) in &self.nodes {
            gathered.iter_mut().zip(arguments).for_each(|(value, &place)| *value = results[place]);
            results.push(match *operation {
                Operation::Variable(variable) => variables(variable),
                _ => apply(operation, &gathered[..arguments.len()]),
            });
        }
        results[self.nodes.len() - 1]
    }
}
