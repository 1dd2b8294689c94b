//! Evaluating formulas on one tile.

use convolt_expr::{Formula, Inputs, Scratch};
use convolt_kernels::Shape;
use parking_lot::RwLockReadGuard;
use smallvec::SmallVec;

use super::tile::View;
use super::{TileWork, Workspace};
use crate::plan::{TileFormula, TileInput};
use crate::program::{Place, Value};

type PerArray<T> = SmallVec<[T; 64]>;

impl<'a> TileWork<'a> {
    /// Evaluates a formula at the tile's points, or at another place.
    pub(crate) fn evaluate(
        &self,
        (formula, place): (&Formula, Place),
        arrays: &[&[f64]],
        out: &mut [f64],
        maxima: &mut [f64],
        scratch: &mut Scratch,
    ) {
        formula.evaluate(&self.inputs(place, arrays), out, maxima, scratch);
    }

    fn inputs(&self, place: Place, arrays: &'a [&'a [f64]]) -> Inputs<'a> {
        Inputs {
            isa: self.plan.options.isa,
            shape: place.shape(self.plan.block.tiles[self.tile].shape),
            coordinates: self.storage.coordinates(self.plan, self.tile, place),
            parameters: &self.step.parameters,
            arrays,
        }
    }

    /// Fills the tile's part of a tabulation.
    pub(crate) fn tabulate(&self, number: usize, formula: &Formula, space: &mut Workspace) {
        let (place, out) =
            (self.plan.tabulations.all[number].0, &mut self.storage.tabulated[number][self.tile].write());
        self.evaluate((formula, place), &[], out, &mut [], &mut space.formulas);
    }

    pub(super) fn map(&self, formula: &TileFormula, out: Option<Value>, measures: &[usize], space: &mut Workspace) {
        let mut values = out.map(|out| self.fresh(out, space));
        let place = out.map_or(Place::Points, |out| self.plan.program.places[out.0]);
        let own = place.shape(self.plan.block.tiles[self.tile].shape);
        let mut maxima: SmallVec<[f64; 64]> = measures.iter().map(|&measure| space.maxima[measure]).collect();
        {
            let (mut views, mut shapes) = (PerArray::<(View<'_>, usize)>::new(), PerArray::<Shape>::new());
            let mut has_stray_padding = false;
            for &input in &formula.inputs {
                let (view, shape, start) = match input {
                    TileInput::Whole(value) => (self.view(&space.held, value), own, 0),
                    TileInput::Shifted(value, axis, skipped) => {
                        let (shape, mut first) = (self.shape_of(value), [0; 3]);
                        first[axis] = skipped;
                        has_stray_padding |= axis == shape.row_axis();
                        (self.view(&space.held, value), shape, shape.offset(first))
                    }
                    TileInput::Tabulated(number) => {
                        let array = self.storage.tabulated[number][self.tile].read();
                        (View::Locked(RwLockReadGuard::map(array, |values| &values[..])), own, 0)
                    }
                };
                views.push((view, start));
                shapes.push(shape);
            }
            let arrays: PerArray<&[f64]> = views.iter().map(|(view, start)| &view[*start..]).collect();
            let (inputs, out) = (self.inputs(place, &arrays), values.as_deref_mut().unwrap_or_default());
            formula.formula.evaluate_shifted(&inputs, &shapes, out, &mut maxima, &mut space.formulas);
            // A stencil along the rows leaves nonsense in their padding.
            if has_stray_padding {
                own.fill_padding(out);
            }
        }
        measures.iter().zip(maxima).for_each(|(&measure, largest)| space.maxima[measure] = largest);
        if let Some(out) = out {
            space.held[out.0] = values;
        }
    }
}
