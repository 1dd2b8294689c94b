//! The edge sums that a tile leaves for the others, and the carries that it takes from them.

use std::ops::Deref;

use convolt_kernels::{Digest, Direction, Edge, HALO, Lines, Surroundings, weighted_sum};

use crate::execution::{Network, TileWork, View, Workspace, locked, planes};
use crate::program::{Convolution, Digested, Operand};

/// The ghosts and carries of a convolution, with the locks that keep them from changing.
pub(crate) struct Outside<'a> {
    ghosts: [View<'a>; 2],
    carries: [View<'a>; 2],
}

impl Outside<'_> {
    pub(crate) fn surroundings(&self) -> Surroundings<'_> {
        let (ghosts, carries) = (self.ghosts.each_ref(), self.carries.each_ref());
        Surroundings { ghosts: ghosts.map(View::deref), carries: carries.map(View::deref) }
    }
}

impl<'a> TileWork<'a> {
    /// Writes each stream's short and full edge sum in direct form, given the tile's packed halos.
    pub(crate) fn pack_edge_sums(&self, index: usize, halo_buffers: [&[f64]; 2], space: &Workspace) {
        let (exchange, lines, kernel) = self.exchange(index);
        let plane = lines.plane();
        let mut sums = self.sums(index).write();
        for (stream, sums) in exchange.streams.iter().zip(sums.chunks_exact_mut(2 * plane)) {
            let Edge { side, skip } = self.edge(exchange.axis, stream.direction.exit());
            let (short, full) = sums.split_at_mut(plane);
            let (operand, edge) = (&exchange.operands[stream.operand], Edge { side, skip: skip + HALO });
            let values = &self.view(&space.held, operand.packed());
            match operand.digest {
                Some(Digested { powers, .. }) => lines.digest_sums(kernel, Digest { powers, values }, edge, short),
                None => lines.edge_sums(kernel, values, edge, short),
            }
            let halo = |depth| &halo_buffers[side][planes(plane, stream.operand * HALO + depth, 1)];
            let parts = [(0, halo(0)), (1, halo(1)), (2, halo(2)), (HALO, &*short)];
            weighted_sum(self.plan.options.isa, full, &parts.map(|(depth, values)| (kernel.decay(depth), values)));
        }
    }

    /// An operand's points near an edge, from its digest if it has one.
    pub(crate) fn read_planes(&self, lines: &Lines, operand: &Operand, edge: Edge, space: &Workspace, out: &mut [f64]) {
        let values = &self.view(&space.held, operand.packed());
        match operand.digest {
            Some(Digested { powers, .. }) => lines.digest_planes(Digest { powers, values }, edge, out),
            None => lines.read_planes(values, edge, out),
        }
    }

    /// The ghosts and carries that a convolution needs. `room` is for two planes.
    ///
    /// This and what it calls are inlined, since moving the views from call to call is a tenth of a short line's step.
    #[inline(always)]
    pub(crate) fn outside(&self, network: &'a Network, convolution: Convolution, room: &'a mut [f64]) -> Outside<'a> {
        let Convolution { exchange: index, operand, mix } = convolution;
        let (exchange, lines, _) = self.exchange(index);
        let (right, left) = room.split_at_mut(lines.plane());
        let stream = |direction: Direction| mix.sweeps[direction].and(exchange.stream(operand, direction));
        let mut carries = [View::Held(&[]), View::Held(&[])];
        if let Some(stream) = stream(Direction::Right) {
            carries[Direction::Right] = self.carry(index, stream, right);
        }
        if let Some(stream) = stream(Direction::Left) {
            carries[Direction::Left] = self.carry(index, stream, left);
        }
        Outside { ghosts: self.ghosts(network, index, operand), carries }
    }

    /// A stream's carry into this tile: what the tiles upstream hand on, plus what is left of the
    /// block's inflow. `room` holds it if the two have to be added.
    #[inline(always)]
    pub(crate) fn carry(&self, index: usize, stream: usize, room: &'a mut [f64]) -> View<'a> {
        let (exchange, lines, kernel) = self.exchange(index);
        let (shared, plane) = (&self.storage.exchanges(self.plan)[index], lines.plane());
        let local = || locked(self.sums(index).read(), planes(plane, 2 * stream, 1));
        let margin = self.plan.block.margin(self.tile, exchange.axis, exchange.streams[stream].direction.entry());
        if margin >= kernel.reach() {
            return local();
        }
        let inflow = shared.inflows[self.plan.block.pencil_of(exchange.axis, self.tile)].read();
        let Some(distance) = margin.checked_sub(exchange.form.shift()) else {
            return locked(inflow, planes(plane, 2 * stream, 1));
        };
        let local = local();
        let parts = [(1.0, &*local), (kernel.decay(distance), &inflow[planes(plane, 2 * stream + 1, 1)])];
        weighted_sum(self.plan.options.isa, &mut room[..plane], &parts);
        View::Held(room)
    }
}
