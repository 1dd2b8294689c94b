//! Turning the operations of a pass into what a task does, and finding when each array can be released.

use std::collections::BTreeMap;

use convolt_kernels::Side;

use super::{Compiler, FusedOp, Loop, Pass, TileFormula, WallFormula, fused};
use crate::program::{Op, Reduction, Value, WallClosure};

/// An operation with its formulas compiled.
pub(crate) enum Action {
    /// Formulas that are evaluated in one loop over the tile.
    Map(Box<TileFormula>, Occasion),
    /// An [`Op::CloseWalls`].
    CloseWalls { input: Value, closures: Vec<WallClosure<WallFormula>>, out: Value },
    /// An [`Op::PackHalo`], with the polynomials that continue its operands beyond the walls.
    PackHalo { exchange: usize, walls: Vec<TaylorTerm> },
    /// An operation that has no formula.
    Kernel(Op),
    /// An [`Op::FillGhosts`]. If `is_ghosts_only`, it copies only the ghosts and the points next to them.
    FillGhosts { exchange: usize, operand: usize, out: Value, is_ghosts_only: bool },
}

/// A nonzero term of the polynomial that continues an operand beyond a wall: operand, side, degree and coefficient.
pub(crate) type TaylorTerm = (usize, Side, usize, WallFormula);

/// The runs of the graph in which a formula is evaluated.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Occasion {
    Always,
    InitialEvaluation,
}

/// An action with the values that it reads and that it makes.
type ActionWithValues = (Action, Vec<Value>, Vec<Value>);

/// A pass's actions for these operations and reductions, and the most arrays that they hold at once. The `watched` values
/// are made as arrays, even if nothing reads them.
pub(crate) fn compile(
    pass: &Pass,
    (ops, reductions, watched): (&[&Op], &[Reduction], &[Value]),
    compiler: Compiler<'_>,
) -> (Vec<(Action, Vec<Value>)>, usize) {
    let steps = steps(&[&pass.stores, watched].concat(), ops, reductions, compiler);
    let mut last_use = BTreeMap::new();
    for (step, (_, inputs, outputs)) in steps.iter().enumerate() {
        last_use.extend(inputs.iter().chain(outputs).map(|&value| (value, step)));
    }
    last_use.retain(|value, _| !pass.loads.contains(value) && !pass.stores.contains(value));
    let (mut actions, mut in_hand, mut most) = (Vec::new(), 0, 0);
    for (step, (action, _, outputs)) in steps.into_iter().enumerate() {
        let released = Vec::from_iter(last_use.keys().copied().filter(|value| last_use[value] == step));
        let between = if let Action::Kernel(Op::Convolve { powers, .. }) = &action { powers.len() - 1 } else { 0 };
        most = most.max(in_hand + outputs.len() + between);
        in_hand = in_hand + outputs.len() - released.len();
        actions.push((action, released));
    }
    (actions, most)
}

fn steps(kept: &[Value], ops: &[&Op], reductions: &[Reduction], compiler: Compiler<'_>) -> Vec<ActionWithValues> {
    let (program, mut steps) = (compiler.program, Vec::new());
    let is_found_once = |&number: &usize| !program.style.lags_reductions && reductions[number].is_static();
    let (once, varying): (Vec<usize>, Vec<usize>) = (0..reductions.len()).partition(is_found_once);
    if !once.is_empty() {
        let formula = compiler.compile(&Loop::of_reductions(once), &[]);
        steps.push((Action::Map(formula.into(), Occasion::InitialEvaluation), Vec::new(), Vec::new()));
    }
    for work in fused(compiler, ops, varying, kept) {
        match work {
            FusedOp::Alone(op) | FusedOp::GhostsOnly(op) => {
                let is_ghosts_only = matches!(work, FusedOp::GhostsOnly(_));
                steps.push((action(op, is_ghosts_only, compiler), program.inputs(op), op.outputs()))
            }
            FusedOp::Loop(body) => {
                let formula = compiler.compile(&body, &body.outputs);
                steps.push((Action::Map(formula.into(), Occasion::Always), body.inputs, body.outputs));
            }
        }
    }
    steps
}

fn action(op: &Op, is_ghosts_only: bool, compiler: Compiler<'_>) -> Action {
    match *op {
        Op::CloseWalls { input, ref closures, out } => {
            let closures = closures.iter().map(|closure| closure.compiled(compiler.tabulations)).collect();
            Action::CloseWalls { input, closures, out }
        }
        Op::PackHalo { exchange } => Action::PackHalo { exchange, walls: taylor_terms(compiler, exchange) },
        Op::FillGhosts { exchange, operand, out } => Action::FillGhosts { exchange, operand, out, is_ghosts_only },
        _ => Action::Kernel(op.clone()),
    }
}

fn taylor_terms(Compiler { program, tabulations, .. }: Compiler<'_>, exchange: usize) -> Vec<TaylorTerm> {
    let mut terms = Vec::new();
    for (operand, walls) in program.exchanges[exchange].operands.iter().map(|operand| &operand.walls).enumerate() {
        for (side, wall) in Side::BOTH.into_iter().zip(walls.iter().flatten()) {
            for (degree, coefficient) in (1..).zip(&wall.polynomial).filter(|(_, term)| !term.is_zero()) {
                terms.push((operand, side, degree, WallFormula::new(coefficient, tabulations)));
            }
        }
    }
    terms
}
