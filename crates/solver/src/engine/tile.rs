//! Running a pass on one tile.

use std::ops::Deref;

use convolt_expr::{Formula, Inputs};
use convolt_kernels::{Axis, Direction, Edge, HALO, Kernel, Lines, Mix, Side, Surroundings, add_scaled, all_finite};
use parking_lot::{MappedRwLockReadGuard, RwLockReadGuard};
use smallvec::SmallVec;

use super::arena::Buffer;
use super::storage::{Record, faces};
use super::{Network, StepData, Storage, Workspace};
use crate::plan::{Action, FaceFormula, Pass, Plan};
use crate::scheme::{Exchange, Form, Op, Parameter, Quantity, Value};

/// Values that are either in hand or behind a lock.
pub(super) enum View<'a> {
    Held(&'a [f64]),
    Locked(MappedRwLockReadGuard<'a, [f64]>),
}

impl Deref for View<'_> {
    type Target = [f64];
    fn deref(&self) -> &[f64] {
        match self {
            View::Held(values) => values,
            View::Locked(guard) => guard,
        }
    }
}

fn locked<T: Deref<Target = [f64]>>(guard: RwLockReadGuard<'_, T>, range: std::ops::Range<usize>) -> View<'_> {
    View::Locked(RwLockReadGuard::map(guard, |values| &values[range]))
}

/// One tile in one step.
#[derive(Clone, Copy)]
pub(crate) struct TileWork<'a> {
    pub(crate) plan: &'a Plan,
    pub(crate) storage: &'a Storage,
    pub(crate) step: &'a StepData,
    pub(crate) tile: usize,
}

impl<'a> TileWork<'a> {
    /// Does a pass's actions, and leaves what it stores in hand.
    pub(super) fn compute(&self, pass: &Pass, network: &Network, space: &mut Workspace) {
        for (action, released) in &pass.actions {
            match action {
                Action::Map { formula, out, measures } => self.map(formula, *out, measures, space),
                Action::Impose { input, ends, out } => {
                    let mut values = space.held[input.0].take().expect("the input was just computed");
                    self.impose(ends, &mut values, space);
                    space.held[out.0] = Some(values);
                }
                Action::Publish { exchange, walls } => self.publish(*exchange, walls, space),
                Action::Kernel(op) => self.kernel_op(op, network, space),
            }
            space.spare.extend(released.iter().filter_map(|value| space.held[value.0].take()));
        }
    }

    /// Moves a pass's results to the tile, or drops them.
    pub(super) fn store(&self, pass: &Pass, keep: bool, space: &mut Workspace) {
        for &value in &pass.stores {
            let mut values = space.held[value.0].take().expect("the pass computed what it stores");
            if keep {
                std::mem::swap(&mut values, &mut self.storage.arrays[self.plan.passes.slot(value)][self.tile].write());
            }
            space.spare.push(values);
        }
    }

    /// The first point where a field is not finite, numbered over the whole grid.
    pub(crate) fn first_non_finite(&self, field: usize) -> Option<[usize; 3]> {
        let tile = &self.plan.block.tiles[self.tile];
        let values = &self.storage.arrays[field][self.tile].read()[..tile.shape.values()];
        if all_finite(self.plan.options.isa, values) {
            return None;
        }
        let point = tile.shape.point(values.iter().position(|value| !value.is_finite())?);
        Some(Axis::ALL.map(|axis| tile.region[axis].start + point[axis]))
    }

    pub(super) fn view<'b>(&self, held: &'b [Option<Buffer>], value: Value) -> View<'b>
    where
        'a: 'b,
    {
        match &held[value.0] {
            Some(values) => View::Held(values),
            None => View::Locked(RwLockReadGuard::map(
                self.storage.arrays[self.plan.passes.slot(value)][self.tile].read(),
                |values| &values[..],
            )),
        }
    }

    pub(super) fn lines(&self, axis: Axis) -> Lines {
        self.plan.block.tiles[self.tile].shape.lines(axis, self.plan.options.isa)
    }

    pub(super) fn exchange(&self, index: usize) -> (&'a Exchange, Lines, &'a Kernel) {
        let exchange = &self.plan.program.exchanges[index];
        (exchange, self.lines(exchange.axis), &self.step.kernels[exchange.operator])
    }

    /// Evaluates a formula at the tile's points.
    pub(crate) fn evaluate(
        &self,
        formula: &Formula,
        arrays: &[&[f64]],
        out: &mut [f64],
        maxima: &mut [f64],
        scratch: &mut convolt_expr::Scratch,
    ) {
        let inputs = Inputs {
            isa: self.plan.options.isa,
            shape: self.plan.block.tiles[self.tile].shape,
            coordinates: self.storage.coordinates(self.plan, self.tile),
            parameters: &self.step.parameters,
            arrays,
        };
        formula.evaluate(&inputs, out, maxima, scratch);
    }

    fn map(&self, formula: &Formula, out: Option<Value>, measures: &[usize], space: &mut Workspace) {
        let mut values = out.map(|_| space.fresh());
        let mut maxima: SmallVec<[f64; 16]> = measures.iter().map(|&measure| space.maxima[measure]).collect();
        {
            let views: SmallVec<[View<'_>; 32]> =
                formula.arrays().iter().map(|&index| self.view(&space.held, Value(index))).collect();
            let arrays: SmallVec<[&[f64]; 32]> = views.iter().map(View::deref).collect();
            self.evaluate(
                formula,
                &arrays,
                values.as_deref_mut().unwrap_or_default(),
                &mut maxima,
                &mut space.formulas,
            );
        }
        measures.iter().zip(maxima).for_each(|(&measure, largest)| space.maxima[measure] = largest);
        if let Some(out) = out {
            space.held[out.0] = values;
        }
    }

    /// Where an edge sum or a halo starts. The mirror image at a wall leaves out the wall's own point.
    fn edge(&self, axis: Axis, side: Side) -> Edge {
        Edge { side, skip: self.plan.block.touches_wall(self.tile, axis, side).into() }
    }

    fn publish(&self, index: usize, taylor_terms: &[(usize, Side, usize, FaceFormula)], space: &mut Workspace) {
        let (exchange, lines, kernel) = self.exchange(index);
        let (shared, face, layout) = (&self.storage.exchanges[index], lines.face(), Record::of(exchange));
        let mut record = shared.record(self.step.number, self.tile).write();
        for (operand, value) in exchange.operands.iter().map(|operand| operand.value).enumerate() {
            let values = self.view(&space.held, value);
            for side in Side::BOTH {
                lines.read_faces(
                    &values,
                    self.edge(exchange.axis, side),
                    &mut record[faces(face, layout.halo(side, operand), HALO)],
                );
            }
        }
        if exchange.form == Form::Direct {
            let mut sums = shared.sums[self.tile].write();
            for (stream, sums) in exchange.streams.iter().zip(sums.chunks_exact_mut(2 * face)) {
                let Edge { side, skip } = self.edge(exchange.axis, stream.direction.exit());
                let (short, full) = sums.split_at_mut(face);
                let values = self.view(&space.held, exchange.operands[stream.operand].value);
                lines.edge_sums(kernel, &values, Edge { side, skip: skip + HALO }, short);
                let halo = |depth| &record[faces(face, layout.halo(side, stream.operand) + depth, 1)];
                full.copy_from_slice(halo(0));
                for (depth, values) in [(1, halo(1)), (2, halo(2)), (HALO, &*short)] {
                    add_scaled(self.plan.options.isa, full, kernel.decay(depth), values);
                }
            }
        }
        for side in Side::BOTH.into_iter().filter(|&side| self.plan.block.touches_wall(self.tile, exchange.axis, side))
        {
            self.reflect(index, side, taylor_terms, &mut record, space);
        }
    }

    fn ghosts(&self, network: &'a Network, index: usize, operand: usize) -> [View<'a>; 2] {
        let (exchange, lines, _) = self.exchange(index);
        let (block, axis, face) = (&self.plan.block, exchange.axis, lines.face());
        Side::BOTH.map(|side| {
            if let Some(link) = network.wiring.ghost_link(self.plan, index, self.tile, side) {
                let start =
                    network.wiring.receives[link].part(block.pencil_of(axis, self.tile)).start + operand * HALO * face;
                return locked(network.inbox(link), start..start + HALO * face);
            }
            let at_wall = block.touches_wall(self.tile, axis, side);
            let (tile, side) =
                if at_wall { (self.tile, side) } else { (block.next_tile(self.tile, axis, side), side.opposite()) };
            let record = self.storage.exchanges[index].record(self.step.number, tile).read();
            locked(record, faces(face, Record::of(exchange).halo(side, operand), HALO))
        })
    }

    /// A stream's carry into this tile: what the tiles upstream hand on, plus what is left of the
    /// block's inflow. `room` holds it if the two have to be added.
    fn carry<'b>(&self, index: usize, stream: usize, room: &'b mut [f64]) -> View<'b>
    where
        'a: 'b,
    {
        let (exchange, lines, kernel) = self.exchange(index);
        let (shared, face) = (&self.storage.exchanges[index], lines.face());
        let local = locked(shared.sums[self.tile].read(), faces(face, 2 * stream, 1));
        let margin = self.plan.block.margin(self.tile, exchange.axis, exchange.streams[stream].direction.entry());
        if margin >= kernel.reach() {
            return local;
        }
        let inflow = shared.inflows[self.plan.block.pencil_of(exchange.axis, self.tile)].read();
        let Some(distance) = margin.checked_sub(exchange.form.shift()) else {
            return locked(inflow, faces(face, 2 * stream, 1));
        };
        room[..face].copy_from_slice(&local);
        add_scaled(
            self.plan.options.isa,
            &mut room[..face],
            kernel.decay(distance),
            &inflow[faces(face, 2 * stream + 1, 1)],
        );
        View::Held(room)
    }

    fn kernel_op(&self, op: &Op, network: &Network, space: &mut Workspace) {
        match *op {
            Op::Convolve { exchange: index, operand, mix, scale, base, out } => {
                let (exchange, lines, kernel) = self.exchange(index);
                let (mut values, scale) = (space.fresh(), self.step.parameter(scale));
                let mix = Mix {
                    operand: scale * mix.operand,
                    sweeps: mix.sweeps.map(|weight| weight.map(|weight| scale * weight)),
                };
                let (right, left) = space.carries.split_at_mut(lines.face());
                let carries = [(Direction::Right, right), (Direction::Left, left)].map(|(direction, room)| {
                    match mix.sweeps[direction].and(exchange.stream(operand, direction)) {
                        Some(stream) => self.carry(index, stream, room),
                        None => View::Held(&[]),
                    }
                });
                let ghosts = self.ghosts(network, index, operand);
                let surroundings =
                    Surroundings { ghosts: [&ghosts[0], &ghosts[1]], carries: [&carries[0], &carries[1]] };
                {
                    let (operand, base) = (
                        self.view(&space.held, exchange.operands[operand].value),
                        base.map(|base| self.view(&space.held, base)),
                    );
                    lines.convolve(kernel, mix, &operand, surroundings, base.as_deref(), &mut values);
                }
                space.held[out.0] = Some(values);
            }
            Op::Quadrature { exchange: index, stream, weno, out, filter } => {
                let (exchange, lines, kernel) = self.exchange(index);
                let (mut cells, mut sigma) = (space.fresh(), filter.map(|_| space.fresh()));
                let (operand, direction) = (exchange.streams[stream].operand, exchange.streams[stream].direction);
                let ghosts = self.ghosts(network, index, operand);
                let (ghosts, operand) =
                    ([&*ghosts[0], &*ghosts[1]], self.view(&space.held, exchange.operands[operand].value));
                match weno {
                    None => lines.quadrature(kernel, direction, &operand, ghosts, &mut cells),
                    Some(Quantity(factor, parameter)) => {
                        let scale = factor
                            * self.step.parameter(parameter)
                            * self.step.parameter(Parameter::Range(exchange.operator));
                        lines.weno(kernel, direction, (&operand, scale), ghosts, &mut cells, sigma.as_deref_mut());
                    }
                }
                drop(operand);
                space.held[out.0] = Some(cells);
                if let Some(filter) = filter {
                    space.held[filter.0] = sigma;
                }
            }
            Op::SumCells { exchange: index, stream, cells } => {
                let (exchange, lines, kernel) = self.exchange(index);
                let edge = self.edge(exchange.axis, exchange.streams[stream].direction.exit());
                let full =
                    &mut self.storage.exchanges[index].sums[self.tile].write()[faces(lines.face(), 2 * stream + 1, 1)];
                lines.edge_sums(kernel, &self.view(&space.held, cells), edge, full);
            }
            Op::Sweep { exchange: index, stream, cells, carried, out } => {
                let (exchange, lines, kernel) = self.exchange(index);
                let mut values = space.fresh();
                let carry = carried.then(|| self.carry(index, stream, &mut space.carries));
                lines.sweep(
                    kernel,
                    exchange.streams[stream].direction,
                    &self.view(&space.held, cells),
                    carry.as_deref(),
                    &mut values,
                );
                space.held[out.0] = Some(values);
            }
            Op::AddCarry { exchange: index, stream, swept, .. } => {
                let (exchange, lines, kernel) = self.exchange(index);
                let mut values = self.storage.arrays[self.plan.passes.slot(swept)][self.tile].write();
                lines.add_carry(
                    kernel,
                    exchange.streams[stream].direction,
                    &self.carry(index, stream, &mut space.carries),
                    &mut values,
                );
            }
            Op::Map { .. } | Op::Impose { .. } | Op::Publish { .. } => unreachable!("these have actions of their own"),
        }
    }
}

impl Workspace {
    fn fresh(&mut self) -> Buffer {
        self.spare.pop().expect("there are as many spare arrays as any pass needs")
    }
}
