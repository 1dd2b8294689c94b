//! Packing a tile's halos, and finding its ghosts in those of its neighbours.

use std::ops::{Deref, Range};

use convolt_kernels::{Axis, Edge, HALO, Side};
use parking_lot::{RwLock, RwLockReadGuard};

use super::{Buffer, Network, TileWork, View, Workspace, planes};
use crate::execution::TaylorTerm;
use crate::program::Form;

#[inline(always)]
pub(crate) fn locked<T: Deref<Target = [f64]>>(guard: RwLockReadGuard<'_, T>, range: Range<usize>) -> View<'_> {
    View::Locked(RwLockReadGuard::map(guard, |values| &values[range]))
}

impl<'a> TileWork<'a> {
    /// Where an edge sum or a halo starts. The mirror image at a wall leaves out the wall's own point.
    pub(crate) fn edge(&self, axis: Axis, side: Side) -> Edge {
        Edge { side, skip: self.plan.block.touches_wall(self.tile, axis, side).into() }
    }

    /// The tile's edge sums or interface equations in an exchange.
    #[inline(always)]
    pub(crate) fn sums(&self, exchange: usize) -> &'a RwLock<Buffer> {
        &self.storage.exchanges(self.plan)[exchange].sums[self.tile]
    }

    /// The buffer that holds the tile's halo on one side in this step.
    pub(crate) fn halo_buffer(&self, exchange: usize, side: Side) -> &'a RwLock<Buffer> {
        let id = self.plan.halo_buffer(exchange, self.tile, side, self.step.number % 2 == 1);
        &self.storage.exchanges(self.plan)[exchange].halo_buffers
            [(2 * id.tile + id.side as usize) * 2 + usize::from(id.is_spare)]
    }

    /// Does an [`Op::PackHalo`](crate::program::Op::PackHalo).
    pub(crate) fn pack_halo(&self, index: usize, taylor_terms: &[TaylorTerm], space: &mut Workspace) {
        let exchange = &self.plan.program.exchanges[index];
        let lines = self.lines(exchange.axis);
        let plane = lines.plane();
        let mut halo_buffers = Side::BOTH.map(|side| self.halo_buffer(index, side).write());
        for (number, operand) in exchange.operands.iter().enumerate() {
            for side in Side::BOTH {
                let halo = &mut halo_buffers[side][planes(plane, number * HALO, HALO)];
                self.read_planes(lines, operand, self.edge(exchange.axis, side), space, halo);
            }
        }
        if exchange.form == Form::Halo {
            return;
        }
        if exchange.form == Form::Direct {
            self.pack_edge_sums(index, halo_buffers.each_ref().map(|buffer| &buffer[..]), space);
        }
        let is_at_wall = |&side: &Side| self.plan.block.touches_wall(self.tile, exchange.axis, side);
        for side in Side::BOTH.into_iter().filter(is_at_wall) {
            self.reflect(index, side, taylor_terms, &mut halo_buffers[side], space);
        }
    }

    /// An operand's ghosts on each side. It is inlined for the same reason as [`TileWork::outside`].
    #[inline(always)]
    pub(crate) fn ghosts(&self, network: &'a Network, index: usize, operand: usize) -> [View<'a>; 2] {
        [self.ghosts_at(network, index, operand, Side::Lower), self.ghosts_at(network, index, operand, Side::Upper)]
    }

    #[inline(always)]
    fn ghosts_at(&self, network: &'a Network, index: usize, operand: usize, side: Side) -> View<'a> {
        let (block, exchange) = (&self.plan.block, &self.plan.program.exchanges[index]);
        let (axis, plane) = (exchange.axis, self.lines(exchange.axis).plane());
        if let Some(link) = network.comm_plan.ghost_link(self.plan, index, self.tile, side) {
            let part = network.comm_plan.receives[link].part(block.pencil_of(axis, self.tile));
            let start = part.start + operand * HALO * plane;
            return locked(network.inbox(link), start..start + HALO * plane);
        }
        let (tile, side) = block.ghost_source(self.tile, axis, side);
        locked(TileWork { tile, ..*self }.halo_buffer(index, side).read(), planes(plane, operand * HALO, HALO))
    }
}
