//! Reading and writing the state between steps. An array of the state goes by the number of its slot.

use std::ops::Range;

use convolt_comm::Reduce;
use convolt_expr::{Expr, Formula, indices};
use convolt_kernels::Axis;
use rayon::prelude::*;

use super::{Execution, Fault, Tile, TileWork, Workspace};
use crate::program::{Place, StepData};

/// A box of points, by their indices over the whole grid. A missing axis has the range `0..1`.
pub type Region = [Range<usize>; 3];

impl Execution {
    /// Copies the points of `region` that this rank holds into `values`, which is in C order over all of `region`.
    pub(crate) fn read(&self, slot: usize, region: &Region, values: &mut [f64]) {
        for (index, tile) in self.plan.block.tiles.iter().enumerate() {
            let array = self.storage.array(slot, index).read();
            shared_rows(tile, region, |in_tile, in_region| values[in_region].copy_from_slice(&array[in_tile]));
        }
    }

    pub(crate) fn write(&self, slot: usize, region: &Region, values: &[f64]) {
        for (index, tile) in self.plan.block.tiles.iter().enumerate() {
            let (mut array, mut is_touched) = (self.storage.array(slot, index).write(), false);
            shared_rows(tile, region, |in_tile, in_region| {
                array[in_tile].copy_from_slice(&values[in_region]);
                is_touched = true;
            });
            if is_touched {
                tile.shape.fill_padding(&mut array);
            }
        }
    }

    /// Sets an array to a formula of position and of the other arrays of the state.
    pub(crate) fn fill(&self, slot: usize, expr: &Expr) {
        let formula = self.compile(Some(expr), &[]);
        self.each_tile(|work, space| {
            let read = |&slot: &usize| self.storage.array(slot, work.tile).read();
            let arrays = Vec::from_iter(formula.arrays().iter().map(read));
            let arrays = Vec::from_iter(arrays.iter().map(|array| &array[..]));
            let out = &mut self.storage.array(slot, work.tile).write();
            work.evaluate((&formula, Place::Points), &arrays, out, &mut [], &mut space.formulas)
        });
    }

    /// *Collective.* An array's values on each of some lattices, in C order. A lattice is the product of one sorted
    /// list of indices per axis.
    pub(crate) fn sample(&self, slot: usize, lattices: &[[Vec<usize>; 3]]) -> Vec<Vec<f64>> {
        let size = |lattice: &[Vec<usize>; 3]| lattice.iter().map(Vec::len).product::<usize>();
        let (mut all, mut start) = (vec![0.0; lattices.iter().map(size).sum()], 0);
        for lattice in lattices {
            for (number, tile) in self.plan.block.tiles.iter().enumerate() {
                let below = |axis: Axis, end: usize| lattice[axis].partition_point(|&index| index < end);
                let within = |axis| below(axis, tile.region[axis].start)..below(axis, tile.region[axis].end);
                let array = self.storage.array(slot, number).read();
                for place @ [i, j, k] in indices(&Axis::ALL.map(within)) {
                    let point = Axis::ALL.map(|axis| lattice[axis][place[axis]] - tile.region[axis].start);
                    all[start + (i * lattice[1].len() + j) * lattice[2].len() + k] = array[tile.shape.offset(point)];
                }
            }
            start += size(lattice);
        }
        self.comm.all_reduce(&mut all, Reduce::Sum);
        let mut values = all.into_iter();
        lattices.iter().map(|lattice| values.by_ref().take(size(lattice)).collect()).collect()
    }

    /// *Collective.* The largest value of a formula of position and of arrays of the state.
    pub(crate) fn maximum(&self, expr: Expr) -> f64 {
        if let Some(constant) = expr.as_constant() {
            return constant;
        }
        let formula = self.compile(None, &[expr]);
        let per_tile = self.each_tile(|work, space| {
            let read = |&slot: &usize| self.storage.array(slot, work.tile).read();
            let arrays = Vec::from_iter(formula.arrays().iter().map(read));
            let (arrays, mut largest) = (Vec::from_iter(arrays.iter().map(|array| &array[..])), [f64::MIN]);
            work.evaluate((&formula, Place::Points), &arrays, &mut [], &mut largest, &mut space.formulas);
            largest[0]
        });
        let mut largest = [per_tile.into_iter().fold(f64::MIN, f64::max)];
        self.comm.all_reduce(&mut largest, Reduce::Max);
        largest[0]
    }

    /// *Collective.* The first point at which a field has this value.
    pub(crate) fn first_point_at(&self, field: usize, value: f64) -> Option<[usize; 3]> {
        let per_tile = self.each_tile(|work, _| {
            let (tile, array) = (&self.plan.block.tiles[work.tile], self.storage.array(field, work.tile).read());
            array[..tile.shape.values()].iter().position(|&entry| entry == value).map(|offset| tile.point(offset))
        });
        let first = per_tile.into_iter().flatten().min();
        Some(self.earliest_fault(first.map(|point| Fault { step: 0, field, point, time: 0.0 }))?.point)
    }

    /// *Collective.* The first value in these arrays of the state that is not finite. Its `field` is the array's slot.
    pub(crate) fn first_non_finite(&self, slots: Range<usize>) -> Option<Fault> {
        let mut fault = None;
        for slot in slots {
            for point in self.each_tile(|work, _| work.first_non_finite(slot)).into_iter().flatten() {
                Fault { step: 0, field: slot, point, time: 0.0 }.record(&mut fault);
            }
        }
        self.earliest_fault(fault)
    }

    /// *Collective.* The earliest of the ranks' faults.
    pub(crate) fn earliest_fault(&self, local: Option<Fault>) -> Option<Fault> {
        if !self.comm.any(local.is_some()) {
            return None;
        }
        let words = local.map(|Fault { step, field, point: [i, j, k], time }| {
            [step, field as u64, i as u64, j as u64, k as u64, time.to_bits()]
        });
        let bytes = Vec::from_iter(words.iter().flatten().flat_map(|word| word.to_le_bytes()));
        let mut earliest = None;
        for bytes in self.comm.all_gather(&bytes) {
            if let [step, field, i, j, k, time] = *bytes.as_chunks().0 {
                let [field, point @ ..] = [field, i, j, k].map(|word| u64::from_le_bytes(word) as usize);
                let (step, time) = (u64::from_le_bytes(step), f64::from_le_bytes(time));
                Fault { step, field, point, time }.record(&mut earliest);
            }
        }
        earliest
    }

    /// *Collective.* The first point at which a watched array was largest, after a step with [`StepData::is_locating`].
    pub(crate) fn peak(&self, watched: usize) -> [usize; 3] {
        let (value, point) = self.storage.take_peak(watched);
        let mut largest = [value];
        self.comm.all_reduce(&mut largest, Reduce::Max);
        let first = self.earliest_fault((value == largest[0]).then_some(Fault { step: 0, field: 0, point, time: 0.0 }));
        first.map_or(point, |first| first.point)
    }

    pub(crate) fn compile(&self, output: Option<&Expr>, maxima: &[Expr]) -> Formula {
        Formula::new(output, maxima, self.plan.partition.row_axis())
    }

    pub(crate) fn each_tile<T: Send>(&self, work: impl Fn(TileWork<'_>, &mut Workspace) -> T + Sync) -> Vec<T> {
        let (plan, storage, step) = (&self.plan, &self.storage, &StepData::default());
        let on_tile = |tile| {
            let space = &mut storage.workspaces[rayon::current_thread_index().unwrap_or(0)].lock();
            work(TileWork { plan, storage, step, tile }, space)
        };
        self.workers.pool.install(|| (0..plan.block.tiles.len()).into_par_iter().map(on_tile).collect())
    }
}

/// A tile's part of values that are in C order over a region, laid out as the tile's arrays are.
pub(crate) fn in_tile(tile: &Tile, region: &Region, values: &[f64]) -> Vec<f64> {
    let mut array = vec![0.0; tile.shape.values()];
    shared_rows(tile, region, |in_tile, in_region| array[in_tile].copy_from_slice(&values[in_region]));
    array
}

/// Visits each piece of a row that a tile shares with a region, as its offsets in the tile and in the region.
pub(crate) fn shared_rows(tile: &Tile, region: &Region, mut visit: impl FnMut(Range<usize>, Range<usize>)) {
    let overlap = |a: &Range<usize>, b: &Range<usize>| a.start.max(b.start)..a.end.min(b.end);
    let mut shared = Axis::ALL.map(|axis| overlap(&tile.region[axis], &region[axis]));
    if shared.iter().any(Range::is_empty) {
        return;
    }
    let row = &mut shared[tile.shape.row_axis()];
    let length = row.len();
    row.end = row.start + 1;
    for point in indices(&shared) {
        let in_tile = tile.shape.offset(Axis::ALL.map(|axis| point[axis] - tile.region[axis].start));
        let [i, j, k] = Axis::ALL.map(|axis| point[axis] - region[axis].start);
        let in_region = (i * region[1].len() + j) * region[2].len() + k;
        visit(in_tile..in_tile + length, in_region..in_region + length);
    }
}
