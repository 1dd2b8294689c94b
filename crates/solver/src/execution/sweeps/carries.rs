//! From edge sums to carries, one pencil at a time.

use convolt_kernels::{Side, add_scaled, flush};

use super::Item;
use crate::execution::{Engine, Link, Payload, TileWork, planes};
use crate::program::{Parameter, StepData};

/// Gives each tile of a pencil its carry as if none entered the block, and writes the edge sums of the whole pencil. A
/// segment of m points that takes the carry c hands on q^m c plus its edge sum.
pub(crate) fn scan(&Engine { plan, storage, .. }: &Engine<'_>, step: &StepData, index: usize, pencil: usize) {
    let (exchange, shared, block) = (&plan.program.exchanges[index], &storage.exchanges(plan)[index], &plan.block);
    let (axis, kernel, shift) = (exchange.axis, &step.kernels[exchange.operator()], exchange.form.shift());
    let plane = block.plane(axis, pencil);
    let mut summary = shared.summaries[pencil].write();
    let summaries = summary.chunks_exact_mut(Item::PER_STREAM * plane);
    for ((number, stream), summary) in exchange.streams.iter().enumerate().zip(summaries) {
        let (outflow, wall_constants) = summary.split_at_mut(2 * plane);
        outflow.fill(0.0);
        let (short, full) = outflow.split_at_mut(plane);
        for (place, tile) in block.pencil(axis, pencil, stream.direction.entry()).enumerate() {
            let mut sums = shared.sums[tile].write();
            let (new_short, new_full) = sums[planes(plane, 2 * number, 2)].split_at_mut(plane);
            // The first tile takes no carry, so it hands on its own sums.
            if place == 0 {
                full.copy_from_slice(new_full);
                if shift > 0 {
                    short.copy_from_slice(new_short);
                }
                new_short.fill(0.0);
                continue;
            }
            let length = block.tiles[tile].region[axis].len()
                - usize::from(block.touches_wall(tile, axis, stream.direction.exit()));
            let (to_short, to_full) = (kernel.decay(length - shift), kernel.decay(length));
            // One loop, so that the cache misses on the tile's two planes overlap.
            let sums = new_short.iter_mut().zip(new_full).zip(short.iter_mut().zip(&mut *full));
            if shift == 0 {
                sums.for_each(|((carry, sum), (_, full))| (*carry, *full) = (*full, *sum + to_full * *full));
            } else {
                for ((new_short, new_full), (short, full)) in sums {
                    (*new_short, *short, *full) = (*short, *new_short + to_short * *full, *new_full + to_full * *full);
                }
            }
            // Over a few tiles of zeros, a carry would fall among the subnormal numbers.
            flush(plan.options.isa, short);
            flush(plan.options.isa, full);
        }
        let entry = stream.direction.entry();
        if block.walls[axis][entry] {
            let tile = block.end_tile(axis, pencil, entry);
            let halo_buffer = TileWork { plan, storage, step, tile }.halo_buffer(index, entry).read();
            wall_constants.copy_from_slice(&halo_buffer[planes(plane, exchange.wall_constants(stream.operand), 2)]);
        }
    }
}

/// Writes a pencil's edge sums for the union of the blocks that a relay's `link` covers, by the rule of [`scan`].
pub(crate) fn join(engine: &Engine<'_>, step: &StepData, link: &Link, pencil: usize, joined: &mut [f64]) {
    let (plan, exchange) = (engine.plan, &engine.plan.program.exchanges[link.exchange]);
    let (axis, kernel, shift) = (exchange.axis, &step.kernels[exchange.operator()], exchange.form.shift());
    let (plane, partition) = (plan.block.plane(axis, pencil), &plan.partition);
    joined.fill(0.0);
    for entry in Side::BOTH {
        engine.visit_summaries(link, pencil, entry, |blocks, summary| {
            let ends = [blocks.start, blocks.end - 1];
            let is_wall = |side: Side| partition.neighbour(axis, ends[side], side).is_none();
            let length = partition.points_of(axis, &blocks) - usize::from(is_wall(entry.opposite()));
            let (to_short, to_full) = (kernel.decay(length - shift), kernel.decay(length));
            for number in (0..exchange.streams.len()).filter(|&k| exchange.streams[k].direction.entry() == entry) {
                let items = planes(plane, number * Item::PER_STREAM, Item::PER_STREAM);
                let (outflow, wall_constants) = joined[items.clone()].split_at_mut(2 * plane);
                let ((short, full), theirs) = (outflow.split_at_mut(plane), &summary[items]);
                let added = theirs.iter().zip(&theirs[plane..]);
                for ((short, full), (new_short, new_full)) in short.iter_mut().zip(full).zip(added) {
                    (*short, *full) = (new_short + to_short * *full, new_full + to_full * *full);
                }
                if is_wall(entry) {
                    wall_constants.copy_from_slice(&theirs[2 * plane..]);
                }
            }
        });
    }
}

/// Sums each stream's [`Walk`](super::Walk), which gives the carries that enter the block.
pub(crate) fn close(engine: &Engine<'_>, step: &StepData, index: usize, pencil: usize) {
    let Engine { plan, storage, network, .. } = *engine;
    let (exchange, shared) = (&plan.program.exchanges[index], &storage.exchanges(plan)[index]);
    let (kernel, shift) = (&step.kernels[exchange.operator()], exchange.form.shift());
    let plane = plan.block.plane(exchange.axis, pencil);
    let (summary, mut inflow) = (shared.summaries[pencil].read(), shared.inflows[pencil].write());
    let fade = step.parameter(Parameter::Fade(exchange.operator()));
    inflow.fill(0.0);
    for (walk, inflow) in network.comm_plan.walks[index].iter().zip(inflow.chunks_exact_mut(2 * plane)) {
        let (short, full) = inflow.split_at_mut(plane);
        for (summand, [to_short, to_full]) in walk.weighted(kernel, fade, shift) {
            let mut add = |values: &[f64]| {
                add_scaled(plan.options.isa, short, to_short, values);
                add_scaled(plan.options.isa, full, to_full, values);
            };
            let from_peer = network.comm_plan.incoming(index, pencil).find_map(|(number, link)| match &link.payload {
                Payload::Boundary(items) if link.blocks.start == summand.place => {
                    Some((number, link, items.binary_search(&summand.item).ok()?))
                }
                _ => None,
            });
            match from_peer {
                Some((number, link, item)) => add(&network.inbox(number)[link.part(pencil)][planes(plane, item, 1)]),
                None => add(&summary[planes(plane, summand.item.index(), 1)]),
            }
        }
    }
    flush(plan.options.isa, &mut inflow);
}
