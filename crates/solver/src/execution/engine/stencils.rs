//! Filling ghosts and applying stencils on one tile.

use std::ops::Deref;

use convolt_kernels::{Axis, Side, StencilLoop};
use smallvec::SmallVec;

use super::{Network, TileWork, View, Workspace};
use crate::program::{Exchange, Place, Stencil, Value};

impl TileWork<'_> {
    pub(crate) fn fill_ghosts(
        &self,
        (exchange, operand): (usize, usize),
        (out, is_ghosts_only): (Value, bool),
        network: &Network,
        space: &mut Workspace,
    ) {
        let Exchange { axis, ref operands, .. } = self.plan.program.exchanges[exchange];
        let input = operands[operand].value;
        let (stencil_loop, ghosts) = (self.stencil_loop(axis, out, input), self.ghosts(network, exchange, operand));
        let skips_middle = is_ghosts_only && self.has_middle();
        let fill = if skips_middle { StencilLoop::fill_ghosts_only } else { StencilLoop::fill_ghosts };
        self.produce(out, space, |wide, space| {
            fill(&stencil_loop, &self.view(&space.held, input), Side::BOTH.map(|side| &*ghosts[side]), wide)
        });
    }

    /// Whether the tile has points between the two ends that [`StencilLoop::fill_ghosts_only`] copies.
    pub(crate) fn has_middle(&self) -> bool {
        self.plan.block.tiles[self.tile].shape.extent()[Axis::X] > 2 * StencilLoop::END
    }

    pub(crate) fn apply_stencil(
        &self,
        stencil: Stencil,
        axis: Axis,
        inputs: &[Value],
        (out, released): (Value, &[Value]),
        space: &mut Workspace,
    ) {
        let stencil_loop = self.stencil_loop(axis, inputs[0], out);
        let is_wide = self.plan.program.places[out.0] != Place::Points;
        if let (Stencil::Linear(linear), true) = (stencil, is_wide && released.contains(&inputs[0])) {
            let mut values = space.held[inputs[0].0].take().expect("a wide array is never stored");
            stencil_loop.linear_in_place(linear, &mut values);
            space.held[out.0] = Some(values);
            return;
        }
        self.produce(out, space, |values, space| {
            let views: SmallVec<[View<'_>; 12]> = inputs.iter().map(|&input| self.view(&space.held, input)).collect();
            let input = |index: usize| views[index].deref();
            match stencil {
                Stencil::Linear(linear) => stencil_loop.linear(linear, input(0), values),
                Stencil::UpwindFlux { how, is_split } => {
                    stencil_loop.upwind_flux(how, is_split, [0, 1, 2].map(input), values)
                }
                Stencil::UpwindValue(how) => stencil_loop.upwind_value(how, [0, 1].map(input), values),
                Stencil::FluctuationFlux(how) => {
                    let inputs: SmallVec<[&[f64]; 12]> = views.iter().map(View::deref).collect();
                    stencil_loop.fluctuation_flux(how, &inputs, values)
                }
                Stencil::ChordCorrection => stencil_loop.chord_correction([0, 1].map(input), values),
                Stencil::OneSided { is_weno, toward, scale } => {
                    stencil_loop.one_sided(is_weno, toward, scale, input(0), values)
                }
                Stencil::Roughness => stencil_loop.roughness(input(0), values),
                Stencil::Pick(side) => stencil_loop.pick(side, input(0), values),
                Stencil::Multiply(matrix) => {
                    self.with_matrix(matrix, &space.held, |matrix| stencil_loop.multiply(matrix, input(0), values))
                }
            }
        });
    }

    fn stencil_loop(&self, axis: Axis, longer: Value, shorter: Value) -> StencilLoop {
        let axis = self.plan.program.places[longer.0].array_axis(axis);
        StencilLoop::new(self.plan.options.isa, axis, self.shape_of(longer), self.shape_of(shorter))
    }

    /// Notes where the watched arrays among these are largest.
    pub(crate) fn locate_peaks(&self, arrays: &[Value], space: &mut Workspace) {
        let tile = &self.plan.block.tiles[self.tile];
        for (watched, peak) in self.plan.program.watched.iter().zip(&mut space.peaks) {
            let Some(values) = space.held[watched.0].as_ref().filter(|_| arrays.contains(watched)) else { continue };
            let values = &values[..tile.shape.values()];
            let largest = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            let first = values.iter().position(|&value| value == largest);
            first.into_iter().for_each(|offset| peak.raise(largest, tile.point(offset)));
        }
    }
}
