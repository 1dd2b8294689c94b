//! Fusing the operations of a pass into fewer loops over the tile.
//!
//! A loop's loads and stores cost about as much as its arithmetic. So a linear stencil is inlined into the only formula
//! that reads it, formulas read a neighbour's value where it lies, and consecutive formulas and reductions that share an array
//! share a loop. None of that changes a bit of the result.

use std::collections::BTreeMap;

use convolt_expr::{Expr, Formula};
use convolt_kernels::{Axis, HALO};

use super::Compiler;
use crate::program::{Op, Place, Program, Stencil, Value, WallClosure};

/// More formulas in one loop would not fit the registers.
const MAX_FUSED: usize = 6;

/// An operation, or several that have become one loop.
pub(crate) enum FusedOp<'a> {
    Alone(&'a Op),
    /// An [`Op::FillGhosts`] that copies only the ends of each line. Its readers take the rest from the operand.
    GhostsOnly(&'a Op),
    Loop(Loop<'a>),
}

/// Formulas at one place that are evaluated together.
pub(crate) struct Loop<'a> {
    pub(crate) place: Place,
    pub(crate) members: Vec<Member<'a>>,
    pub(crate) inlined: Vec<Inlined>,
    pub(crate) inputs: Vec<Value>,
    /// Those of its values that something outside it reads.
    pub(crate) outputs: Vec<Value>,
    /// Whether its formulas share their subexpressions. That changes their rounding, so no others may join them.
    pub(crate) is_shared: bool,
}

/// A formula, and the reductions that may share its subexpressions.
pub(crate) struct Member<'a> {
    pub(crate) formula: Option<(Value, &'a Expr)>,
    pub(crate) reductions: Vec<usize>,
}

/// A [`Stencil::Linear`] or a [`Stencil::Pick`] whose result is never an array.
#[derive(Clone, Copy)]
pub(crate) struct Inlined {
    pub(crate) stencil: Stencil,
    pub(crate) axis: Axis,
    pub(crate) input: Value,
    /// If only the input's ghosts were filled, the array that has its interior.
    pub(crate) middle: Option<Value>,
    pub(crate) out: Value,
}

impl<'a> Loop<'a> {
    fn new(place: Place, member: Member<'a>, inputs: Vec<Value>) -> Loop<'a> {
        Loop { place, members: vec![member], inlined: Vec::new(), inputs, outputs: Vec::new(), is_shared: false }
    }

    pub(crate) fn of_reductions(reductions: Vec<usize>) -> Loop<'a> {
        Loop::new(Place::Points, Member { formula: None, reductions }, Vec::new())
    }

    pub(crate) fn made(&self) -> impl Iterator<Item = Value> {
        self.members.iter().filter_map(|member| Some(member.formula?.0))
    }

    /// Whether the `next` loop can join this one, and would be spared reading something again.
    fn leads_to(&self, next: &Loop<'_>) -> bool {
        let has_room = self.made().chain(next.made()).count() <= MAX_FUSED;
        let shares_array = self.made().chain(self.inputs.iter().copied()).any(|array| next.inputs.contains(&array));
        self.place == next.place && has_room && shares_array && !self.is_shared && !next.is_shared
    }

    /// Whether it reads an array other than through a stencil.
    fn reads_whole(&self, value: Value) -> bool {
        let mut formulas = self.members.iter().filter_map(|member| member.formula);
        formulas.any(|(_, expr)| Value::all_in(expr).any(|array| array == value))
    }
}

/// Fuses some operations and some of the program's `reductions`. The `stored` values must exist as arrays.
pub(crate) fn fused<'a>(
    Compiler { program, isa, .. }: Compiler<'_>,
    ops: &[&'a Op],
    mut reductions: Vec<usize>,
    stored: &[Value],
) -> Vec<FusedOp<'a>> {
    let read_by = |reductions: &[usize]| -> Vec<Value> {
        reductions.iter().flat_map(|&reduction| Value::all_in(&program.reductions[reduction].expr)).collect()
    };
    let mut readers: BTreeMap<Value, usize> = BTreeMap::new();
    for value in ops.iter().flat_map(|op| program.inputs(op)).chain(read_by(&reductions)).chain(stored.to_vec()) {
        *readers.entry(value).or_default() += 1;
    }

    let mut picks = inlined_picks(program, ops, &[&read_by(&reductions), stored].concat());
    picks.retain(|_| Formula::is_generated_for(isa));
    let pick = |value: Value| picks.iter().copied().find(|pick| pick.out == value);

    let mut all: Vec<FusedOp<'a>> = Vec::new();
    for &op in ops.iter().filter(|op| op.outputs().into_iter().all(|out| pick(out).is_none())) {
        let formulas = op.formulas();
        let Some(&(out, expr)) = formulas.first() else {
            all.push(FusedOp::Alone(op));
            continue;
        };
        let (place, inputs) = (program.places[out.0], program.inputs(op));
        let fits = |reduction: &mut usize| {
            matches!((op, place), (Op::Map { .. }, Place::Points))
                && read_by(&[*reduction]).iter().all(|value| inputs.contains(value))
        };
        let member = Member { formula: Some((out, expr)), reductions: reductions.extract_if(.., fits).collect() };
        let mut next = Loop { is_shared: matches!(op, Op::MapAll { .. }), ..Loop::new(place, member, inputs) };
        next.members
            .extend(formulas[1..].iter().map(|&formula| Member { formula: Some(formula), reductions: Vec::new() }));
        // Only generated code gains: the interpreter would take a loop per term of the stencil, not one in all.
        for input in next.inputs.iter_mut().filter(|_| Formula::is_generated_for(isa)) {
            let is_only_reader = readers[input] == 1;
            if let Some(stencil) = pick(*input).or_else(|| is_only_reader.then(|| take_stencil(&mut all, *input))?) {
                next.inlined.push(stencil);
                *input = stencil.input;
            }
        }
        append(&mut all, next);
    }
    if !reductions.is_empty() {
        append(&mut all, Loop { inputs: read_by(&reductions), ..Loop::of_reductions(reductions) });
    }

    if program.style.row_axis != Axis::X {
        (0..all.len()).for_each(|number| copy_ghosts_only(&mut all, number, program));
    }

    let mut needed = stored.to_vec();
    for work in all.iter_mut().rev() {
        match work {
            FusedOp::Alone(op) | FusedOp::GhostsOnly(op) => needed.extend(program.inputs(op)),
            FusedOp::Loop(body) => {
                body.outputs = body.made().filter(|out| needed.contains(out)).collect();
                needed.extend(&body.inputs);
            }
        }
    }
    all
}

/// Avoids copying a tile's interior to fill its ghosts along the first axis. That is possible if the wide array is read
/// only by inlined stencils, and by closures that write its ghosts.
fn copy_ghosts_only(all: &mut [FusedOp<'_>], number: usize, program: &Program) {
    let FusedOp::Alone(fill_ghosts) = all[number] else { return };
    let Op::FillGhosts { exchange, operand, out: mut wide } = *fill_ghosts else { return };
    let is_on_ghosts = |closure: &WallClosure| closure.depth < HALO;
    for work in &all[number..] {
        match *work {
            FusedOp::Alone(&Op::CloseWalls { input, ref closures, out }) if closures.iter().all(is_on_ghosts) => {
                wide = if input == wide { out } else { wide }
            }
            FusedOp::Alone(op) | FusedOp::GhostsOnly(op) if program.inputs(op).contains(&wide) => return,
            FusedOp::Loop(ref body) if body.reads_whole(wide) => return,
            _ => {}
        }
    }
    if program.exchanges[exchange].axis == Axis::X {
        let loops = all.iter_mut().filter_map(|work| if let FusedOp::Loop(body) = work { Some(body) } else { None });
        for stencil in loops.flat_map(|body| &mut body.inlined).filter(|stencil| stencil.input == wide) {
            stencil.middle = Some(program.exchanges[exchange].operands[operand].value);
        }
        all[number] = FusedOp::GhostsOnly(fill_ghosts);
    }
}

fn append<'a>(all: &mut Vec<FusedOp<'a>>, mut next: Loop<'a>) {
    match all.last_mut() {
        Some(FusedOp::Loop(last)) if last.leads_to(&next) => {
            next.inputs.retain(|&input| last.made().all(|out| out != input));
            last.members.extend(next.members);
            last.inlined.extend(next.inlined);
            last.inputs.extend(next.inputs);
        }
        _ => all.push(FusedOp::Loop(next)),
    }
}

impl Inlined {
    fn of(op: &Op) -> Option<Inlined> {
        let Op::ApplyStencil { stencil, axis, ref inputs, out } = *op else { return None };
        Some(Inlined { stencil, axis, input: inputs[0], middle: None, out })
    }
}

/// The picks that only formulas read, and whose results are not among the `needed` arrays. Each is a mere shift of an address, so
/// it is inlined into all of its readers. Its input must then last until the last of them, so it must not be one that closures overwrite.
fn inlined_picks(program: &Program, ops: &[&Op], needed: &[Value]) -> Vec<Inlined> {
    let mut needed = needed.to_vec();
    needed.extend(ops.iter().filter(|op| op.formulas().is_empty()).flat_map(|op| program.inputs(op)));
    let is_overwritten =
        |value: Value| ops.iter().any(|op| matches!(op, Op::CloseWalls { input, .. } if *input == value));
    let is_free = |own: &Inlined| {
        let is_on_one_line = matches!(program.places[own.out.0], Place::Line(..));
        matches!(own.stencil, Stencil::Pick(_))
            && !is_on_one_line
            && !needed.contains(&own.out)
            && !is_overwritten(own.input)
    };
    ops.iter().filter_map(|op| Inlined::of(op)).filter(is_free).collect()
}

/// Removes the operation that makes a value, if that is a linear stencil.
fn take_stencil(all: &mut Vec<FusedOp<'_>>, value: Value) -> Option<Inlined> {
    let maker = all.iter().position(|work| matches!(work, FusedOp::Alone(op) if op.outputs() == [value]))?;
    let FusedOp::Alone(op) = all[maker] else { return None };
    let inlined = Inlined::of(op).filter(|own| matches!(own.stencil, Stencil::Linear(_)))?;
    all.remove(maker);
    Some(inlined)
}
