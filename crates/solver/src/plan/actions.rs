//! Turning the operations of a pass into what a task does, and finding when each array can be let go.

use std::collections::BTreeMap;

use convolt_expr::Expr;
use convolt_kernels::Side;

use super::tile_formula::{Compiler, Inlined};
use super::{FaceFormula, Pass, TileFormula};
use crate::program::{Measure, Op, Place, Program, Stencil, Value, WallEdit};

/// An operation with its formulas compiled.
pub(crate) enum Action {
    /// Computes `out`, if there is one, and raises these of the measures.
    Map {
        formula: Box<TileFormula>,
        out: Option<Value>,
        measures: Vec<usize>,
    },
    /// Raises these measures, but only in a probe.
    Probe {
        formula: Box<TileFormula>,
        measures: Vec<usize>,
    },
    Impose {
        input: Value,
        edits: Vec<WallEdit<FaceFormula>>,
        out: Value,
    },
    /// `walls` holds the nonzero Taylor terms: operand, side, degree and coefficient.
    Publish {
        exchange: usize,
        walls: Vec<(usize, Side, usize, FaceFormula)>,
    },
    /// An operation that has no formula.
    Kernel(Op),
}

/// An action with the values that it reads and that it makes.
type Step = (Action, Vec<Value>, Vec<Value>);

/// Gives a pass its actions for these operations and measures. Returns the most arrays that it has in hand at once.
pub(super) fn compile(pass: &mut Pass, ops: &[&Op], measures: &[Measure], compiler: Compiler<'_>) -> usize {
    let steps = steps(pass, ops, measures, compiler);
    let mut last_use = BTreeMap::new();
    for (step, (_, inputs, outputs)) in steps.iter().enumerate() {
        last_use.extend(inputs.iter().chain(outputs).map(|&value| (value, step)));
    }
    last_use.retain(|value, _| !pass.loads.contains(value) && !pass.stores.contains(value));
    let (mut in_hand, mut most) = (0, 0);
    for (step, (action, _, outputs)) in steps.into_iter().enumerate() {
        let released: Vec<Value> =
            last_use.iter().filter(|(_, last)| **last == step).map(|(&value, _)| value).collect();
        let between = if let Action::Kernel(Op::Convolve { powers, .. }) = &action { powers.len() - 1 } else { 0 };
        most = most.max(in_hand + outputs.len() + between);
        in_hand = in_hand + outputs.len() - released.len();
        pass.actions.push((action, released));
    }
    most
}

fn steps(pass: &Pass, ops: &[&Op], measures: &[Measure], compiler: Compiler<'_>) -> Vec<Step> {
    let program = compiler.program;
    let compiled = |expr: Option<&Expr>, taken: &[usize], place: Place, inlined: &[Inlined]| {
        let maxima: Vec<Expr> = taken.iter().map(|&measure| measures[measure].expr.clone()).collect();
        Box::new(compiler.compile(expr, &maxima, place, inlined))
    };
    let measured = |taken: &[usize]| taken.iter().flat_map(|&measure| Value::all_in(&measures[measure].expr)).collect();
    let (steady, mut untaken): (Vec<usize>, Vec<usize>) =
        (0..measures.len()).partition(|&measure| program.is_tentative && measures[measure].is_steady());
    let inputs: Vec<Vec<Value>> = ops.iter().map(|op| program.inputs(op)).collect();
    let mut readers: BTreeMap<Value, usize> = BTreeMap::new();
    for &value in inputs.iter().flatten().chain(&pass.stores).chain::<&Vec<Value>>(&measured(&untaken)) {
        *readers.entry(value).or_default() += 1;
    }

    let mut steps: Vec<Step> = Vec::new();
    if !steady.is_empty() {
        let formula = compiled(None, &steady, Place::Points, &[]);
        steps.push((Action::Probe { formula, measures: steady }, Vec::new(), Vec::new()));
    }
    for (&op, mut inputs) in ops.iter().zip(inputs) {
        let action = match *op {
            Op::Map { ref expr, out } => {
                let place = program.places[out.0];
                // A measure joins a formula that reads its arrays, and shares that one's subexpressions.
                let fits = |measure: &mut usize| {
                    place == Place::Points && Value::all_in(&measures[*measure].expr).all(|own| inputs.contains(&own))
                };
                let taken: Vec<usize> = untaken.extract_if(.., fits).collect();
                let mut inlined = Vec::new();
                for input in inputs.iter_mut().filter(|input| readers[input] == 1) {
                    if let Some(stencil) = take_stencil(&mut steps, *input) {
                        inlined.push(stencil);
                        *input = stencil.input;
                    }
                }
                Action::Map { formula: compiled(Some(expr), &taken, place, &inlined), out: Some(out), measures: taken }
            }
            Op::Impose { input, ref edits, out } => {
                Action::Impose { input, edits: edits.iter().map(WallEdit::compiled).collect(), out }
            }
            Op::Publish { exchange } => Action::Publish { exchange, walls: taylor_terms(program, exchange) },
            _ => Action::Kernel(op.clone()),
        };
        steps.push((action, inputs, op.outputs()));
    }
    if !untaken.is_empty() {
        let (formula, inputs) = (compiled(None, &untaken, Place::Points, &[]), measured(&untaken));
        steps.push((Action::Map { formula, out: None, measures: untaken }, inputs, Vec::new()));
    }
    steps
}

/// Removes the step that makes a value, if that is a linear stencil.
fn take_stencil(steps: &mut Vec<Step>, out: Value) -> Option<Inlined> {
    let maker = steps.iter().position(|(_, _, outputs)| outputs.contains(&out))?;
    let (Action::Kernel(Op::Slide { stencil: Stencil::Linear(linear), axis, .. }), inputs, _) = &steps[maker] else {
        return None;
    };
    let stencil = Inlined { linear: *linear, axis: *axis, input: inputs[0], out };
    steps.remove(maker);
    Some(stencil)
}

fn taylor_terms(program: &Program, exchange: usize) -> Vec<(usize, Side, usize, FaceFormula)> {
    let mut terms = Vec::new();
    for (operand, walls) in program.exchanges[exchange].operands.iter().map(|operand| &operand.walls).enumerate() {
        for (side, wall) in Side::BOTH.into_iter().zip(walls.iter().flatten()) {
            let nonzero = (1..).zip(&wall.polynomial).filter(|(_, coefficient)| !coefficient.is_zero());
            terms.extend(nonzero.map(|(degree, coefficient)| (operand, side, degree, FaceFormula::new(coefficient))));
        }
    }
    terms
}
