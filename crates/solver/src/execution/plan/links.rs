//! The messages of one step. A *boundary* message is one of edge sums or interface equations, as opposed to a halo.

use std::ops::Range;

use convolt_comm::Address;
use convolt_kernels::{Axis, HALO, INTERFACE_NUMBERS, Side};

use super::{Plan, Route, Routes};
use crate::execution::{Item, Walk};
use crate::program::{Exchange, Form, MAX_UNKNOWNS, Schedule};

/// Under the fused schedule, messages go in up to this many bands of pencils, so that early bands travel while later
/// ones are computed. That hides the latency even where all tiles need a message, as with diffusion's long kernels.
const MAX_BANDS: usize = 8;

/// With more peers there are fewer bands, so that an exchange has about this many boundary messages at most.
const MAX_BOUNDARY_MESSAGES: usize = 2 * MAX_BANDS;

/// A smaller band would cost more in overhead than it could hide.
const MIN_BAND_LINES: usize = 256;

/// A tag tells apart the two halos and the boundary message of one exchange and band.
const ROLES: usize = 3;

/// Per field and stage, three terms have three convolutions each, and the walls estimate two derivatives.
/// Stencils and line solves need far fewer, since all fields share an exchange.
const MAX_EXCHANGES_PER_AXIS: usize = MAX_UNKNOWNS / 2 * 3 * (3 * 3 + 2);

/// An observer has one exchange per axis for each level of nested derivatives.
const MAX_EXCHANGES_OF_OBSERVER: usize = 64;

// MPI promises no tags beyond 32767, and a plan has two observers at most.
const _: () = assert!((MAX_EXCHANGES_PER_AXIS + 2 * MAX_EXCHANGES_OF_OBSERVER) * MAX_BANDS * ROLES < i16::MAX as usize);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Payload {
    /// The operands' halos at this side of the block.
    Halo(Side),
    /// These planes of each pencil's edge sums.
    Boundary(Vec<Item>),
    /// Each pencil's interface equations in a line solve.
    Interfaces,
}

/// One persistent message, as its sender or its receiver sees it.
#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub(crate) exchange: usize,
    pub(crate) payload: Payload,
    pub(crate) band: usize,
    pub(crate) pencils: Range<usize>,
    /// Where each pencil's part of the message starts, and then where the last ends.
    pub(crate) starts: Vec<usize>,
    /// The positions along the axis of the blocks that it covers. That is the sender's alone, except in a relay.
    pub(crate) blocks: Range<usize>,
    /// The number of its relay, or 0 if it is sent directly. A relay passes on what earlier ones have brought.
    pub(crate) relay: usize,
    /// Its length counts only the payload, without the header.
    pub(crate) address: Address,
}

impl Link {
    /// A pencil's part of the payload.
    pub(crate) fn part(&self, pencil: usize) -> Range<usize> {
        self.starts[pencil - self.pencils.start]..self.starts[pencil - self.pencils.start + 1]
    }

    pub(crate) fn is_halo(&self) -> bool {
        matches!(self.payload, Payload::Halo(_))
    }
}

/// The communication plan: all messages of a step. It holds while no kernel reaches farther than planned.
#[derive(Default)]
pub(crate) struct CommPlan {
    /// Per operator.
    pub(crate) reaches: Vec<usize>,
    pub(crate) sends: Vec<Link>,
    pub(crate) receives: Vec<Link>,
    /// Per exchange and stream.
    pub(crate) walks: Vec<Vec<Walk>>,
    /// Per exchange, its part of `receives`.
    incoming: Vec<Range<usize>>,
}

impl CommPlan {
    pub(crate) fn new(plan: &Plan, reaches: Vec<usize>) -> CommPlan {
        let mut comm_plan = CommPlan { reaches, ..CommPlan::default() };
        for (index, exchange) in plan.program.exchanges.iter().enumerate() {
            let (axis, here) = (exchange.axis, plan.block.place[exchange.axis]);
            // A long step couples a whole line, so a line solve reaches every block on it.
            let reach = match exchange.operator {
                Some(operator) => comm_plan.reaches[operator],
                None if exchange.form == Form::LineSolve => usize::MAX,
                None => 0,
            };
            let boundary = match plan.partition.relays(axis, reach) {
                true => Routes::by_relays(plan, exchange, reach),
                false => Routes::direct(plan, exchange, reach),
            };
            let mut halos = Routes::default();
            let has_halo = plan.partition.is_split(axis) && exchange.form != Form::LineSolve;
            for side in Side::BOTH.into_iter().filter(|_| has_halo) {
                if let Some(peer) = plan.partition.neighbour(axis, here, side) {
                    halos.sends.push(Route::direct(Payload::Halo(side), peer, here));
                    halos.receives.push(Route::direct(Payload::Halo(side), peer, peer));
                }
            }

            let first = comm_plan.receives.len();
            let boundary_bands = (MAX_BOUNDARY_MESSAGES / boundary.max_peers.max(1)).clamp(1, MAX_BANDS);
            for (routes, max_bands) in [(&halos, MAX_BANDS), (&boundary, boundary_bands)] {
                for band in bands(plan, axis, max_bands).enumerate() {
                    let link = |route| new_link(plan, index, route, band.clone());
                    comm_plan.sends.extend(routes.sends.iter().map(link));
                    comm_plan.receives.extend(routes.receives.iter().map(link));
                }
            }
            comm_plan.incoming.push(first..comm_plan.receives.len());
            comm_plan.walks.push(boundary.walks);
        }
        comm_plan
    }

    /// The received messages that bring something for a pencil, with their numbers.
    pub(crate) fn incoming(&self, exchange: usize, pencil: usize) -> impl DoubleEndedIterator<Item = (usize, &Link)> {
        let links = self.incoming[exchange].clone().map(|index| (index, &self.receives[index]));
        links.filter(move |(_, link)| link.pencils.contains(&pencil))
    }

    /// The boundary messages among those that cover some of these `blocks`, in their order along the axis.
    pub(crate) fn boundaries(
        &self,
        exchange: usize,
        pencil: usize,
        blocks: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = (usize, &Link)> {
        self.incoming(exchange, pencil).filter(move |(_, link)| !link.is_halo() && blocks.contains(&link.blocks.start))
    }

    /// The message that brings a tile's ghosts on one side, if they come from another rank.
    pub(crate) fn ghost_link(&self, plan: &Plan, exchange: usize, tile: usize, side: Side) -> Option<usize> {
        let axis = plan.program.exchanges[exchange].axis;
        if !plan.partition.is_split(axis) || plan.block.margin(tile, axis, side) > 0 {
            return None;
        }
        let mut links = self.incoming(exchange, plan.block.pencil_of(axis, tile));
        links.find(|(_, link)| link.payload == Payload::Halo(side)).map(|(index, _)| index)
    }
}

fn bands(plan: &Plan, axis: Axis, most: usize) -> impl Iterator<Item = Range<usize>> {
    let pencils = plan.block.pencils(axis);
    let lines: usize = (0..pencils).map(|pencil| plan.block.plane(axis, pencil)).sum();
    let is_banded = plan.options.schedule == Schedule::Fused;
    let count = if is_banded { (lines / MIN_BAND_LINES).clamp(1, most.min(pencils)) } else { 1 };
    (0..count).map(move |band| band * pencils / count..(band + 1) * pencils / count)
}

fn new_link(plan: &Plan, exchange: usize, route: &Route, (band, pencils): (usize, Range<usize>)) -> Link {
    let Exchange { axis, ref operands, .. } = plan.program.exchanges[exchange];
    let Route { payload, peer, blocks, relay } = route.clone();
    let planes = match &payload {
        Payload::Halo(_) => operands.len() * HALO,
        Payload::Boundary(items) => items.len(),
        Payload::Interfaces => operands.len() * INTERFACE_NUMBERS,
    };
    let mut starts = vec![0];
    for pencil in pencils.clone() {
        starts.push(starts[starts.len() - 1] + planes * plan.block.plane(axis, pencil));
    }
    let mut position = plan.block.place;
    position[axis] = peer;
    let role = match payload {
        // With two ranks both neighbours are the same, so the tag names the sender's side.
        Payload::Halo(side) => (if blocks.start == peer { side.opposite() } else { side }) as usize,
        Payload::Boundary(_) | Payload::Interfaces => 2,
    };
    // Two ranks are in line along one axis at most, so each axis numbers its exchanges afresh.
    let number = plan.program.exchanges[..exchange].iter().filter(|earlier| earlier.axis == axis).count();
    let end = MAX_EXCHANGES_PER_AXIS + plan.tag_range * MAX_EXCHANGES_OF_OBSERVER;
    let number = number + if plan.tag_range == 0 { 0 } else { end - MAX_EXCHANGES_OF_OBSERVER };
    assert!(number < end, "a program has more exchanges than there are tags for");
    let tag = u16::try_from((number * MAX_BANDS + band) * ROLES + role).expect("it is below the limit of tags");
    let address = Address { peer: plan.partition.layout.rank(position), tag, length: starts[pencils.len()] };
    Link { exchange, payload, band, pencils, starts, blocks, relay, address }
}
