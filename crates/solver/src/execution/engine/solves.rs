//! Line solves, on a tile and across a pencil, and solves at the points. The interface system is derived in the
//! `tridiagonal` module of `convolt_kernels`. The dots are the messages between ranks.
//!
//! ```text
//! each tile condenses ─► scan: reduce the pencil ···► close: solve, back-substitute ─► each tile solves
//! ```

use std::ops::{Deref, Range};

use convolt_kernels::{Axis, Entry, INTERFACE_NUMBERS, InterfaceSystem, Side, Tridiagonal, solve_at_points};
use smallvec::SmallVec;

use super::{Buffer, Engine, TileWork, View, Workspace, planes};
use crate::execution::Link;
use crate::program::{LineMatrix, MAX_UNKNOWNS, MatrixEntry, Op, Place, Value};

type PerUnknown<T> = SmallVec<[T; MAX_UNKNOWNS]>;

/// Reduces the interface equations of a pencil's tiles to those of the block, and keeps the junctions.
pub(crate) fn scan(&Engine { plan, storage, .. }: &Engine<'_>, exchange: usize, pencil: usize) {
    let (shared, interfaces) = (&storage.exchanges(plan)[exchange], InterfaceSystem::new(plan.options.isa));
    let mut summary = shared.summaries[pencil].write();
    interfaces.clear(&mut summary);
    for tile in plan.block.pencil(plan.program.exchanges[exchange].axis, pencil, Side::Lower) {
        interfaces.reduce(&mut summary, &mut shared.sums[tile].write());
    }
}

/// Writes a pencil's interface equations for the union of the blocks that a relay's `link` covers.
pub(crate) fn join(engine: &Engine<'_>, link: &Link, pencil: usize, joined: &mut [f64]) {
    let interfaces = InterfaceSystem::new(engine.plan.options.isa);
    interfaces.clear(joined);
    engine.visit_summaries(link, pencil, Side::Lower, |_, summary| interfaces.join(joined, summary));
}

/// Solves the interface system of a pencil's lines, and back-substitutes for the values beyond each tile's ends.
pub(crate) fn close(&Engine { plan, storage, network, .. }: &Engine<'_>, exchange: usize, pencil: usize) {
    let (shared, interfaces) = (&storage.exchanges(plan)[exchange], InterfaceSystem::new(plan.options.isa));
    let (axis, middle) = (plan.program.exchanges[exchange].axis, shared.summaries[pencil].read());
    let mut room = shared.inflows[pencil].write();
    interfaces.clear(&mut room);
    let (below, above) = room.split_at_mut(middle.len());
    // The links are listed in the order of their blocks along the line.
    for (number, link) in network.comm_plan.incoming(exchange, pencil) {
        let sum = if link.blocks.start < plan.block.place[axis] { &mut *below } else { &mut *above };
        interfaces.join(sum, &network.inbox(number)[link.part(pencil)]);
    }
    interfaces.solve(below, &middle, above, plan.partition.periodic[axis]);
    for tile in plan.block.pencil(axis, pencil, Side::Upper) {
        interfaces.back_substitute(below, &mut shared.sums[tile].write());
    }
}

impl TileWork<'_> {
    pub(crate) fn pack_rows(&self, input: Value, out: Value, space: &mut Workspace) {
        let lines = self.lines(self.shape_of(input).row_axis());
        self.produce(out, space, |packed, space| lines.pack_rows(&self.view(&space.held, input), packed));
    }

    pub(crate) fn merge(&self, off_diagonals: [Value; 2], axis: Axis, out: Value, space: &mut Workspace) {
        self.produce(out, space, |merged, space| {
            let [lower, upper] = off_diagonals.map(|array| self.view(&space.held, array));
            self.lines(axis).merge([&lower, &upper], merged)
        });
    }

    pub(crate) fn condense(&self, index: usize, operand: usize, matrix: LineMatrix, space: &mut Workspace) {
        let exchange = &self.plan.program.exchanges[index];
        let (lines, b) = (self.lines(exchange.axis), self.view(&space.held, exchange.operands[operand].value));
        let interfaces = &mut self.sums(index).write()[interfaces_of(operand, lines.plane())];
        self.with_matrix(matrix, &space.held, |matrix| lines.condense(matrix, &b, interfaces, &mut space.lines));
    }

    pub(crate) fn solve_lines(&self, index: usize, operand: usize, a: LineMatrix, x: Value, space: &mut Workspace) {
        let exchange = &self.plan.program.exchanges[index];
        self.produce(x, space, |x, space| {
            let (lines, b) = (self.lines(exchange.axis), self.view(&space.held, exchange.operands[operand].value));
            let beyond = &self.sums(index).read()[interfaces_of(operand, lines.plane())];
            self.with_matrix(a, &space.held, |a| lines.solve(a, &b, beyond, x, &mut space.lines));
        });
    }

    pub(crate) fn with_matrix(&self, matrix: LineMatrix, held: &[Option<Buffer>], work: impl FnOnce(Tridiagonal<'_>)) {
        let (program, first) = (&self.plan.program, matrix.off_diagonals[0]);
        let [lower, upper] = matrix.off_diagonals.map(|array| self.view(held, array));
        let row_sum = matrix.row_sum.map(|array| self.view(held, array));
        work(match (program.places[first.0], program.op_of(first)) {
            (Place::Line(..), _) => Tridiagonal::shared([&lower, &upper], row_sum.as_deref()),
            (_, Some(Op::Merge { .. })) => Tridiagonal::symmetric(&lower),
            _ => Tridiagonal::varying([&lower, &upper], row_sum.as_deref()),
        });
    }

    pub(crate) fn solve_points(&self, entries: &[MatrixEntry], b: &[Value], x: &[Value], space: &mut Workspace) {
        let mut solutions: PerUnknown<Buffer> = x.iter().map(|&out| self.fresh(out, space)).collect();
        {
            let length = self.shape_of(x[0]).values();
            // No entry of the matrix is stored, so the worker holds them all.
            let in_hand = |value: Value| &space.held[value.0].as_ref().expect("the entry was just computed")[..];
            let entries: SmallVec<[Entry<'_>; 8 * MAX_UNKNOWNS]> =
                entries.iter().map(|&(row, column, value)| (row, column, in_hand(value))).collect();
            let views: PerUnknown<View<'_>> = b.iter().map(|&array| self.view(&space.held, array)).collect();
            let b: PerUnknown<&[f64]> = views.iter().map(View::deref).collect();
            let mut x: PerUnknown<&mut [f64]> = solutions.iter_mut().map(|array| &mut array[..length]).collect();
            solve_at_points(self.plan.options.isa, &entries, &b, &mut x, &mut space.gathered);
        }
        x.iter().zip(solutions).for_each(|(out, values)| space.held[out.0] = Some(values));
    }
}

/// Where a tile or a pencil keeps the interface equations of one operand.
fn interfaces_of(operand: usize, plane: usize) -> Range<usize> {
    planes(plane, operand * INTERFACE_NUMBERS, INTERFACE_NUMBERS)
}
