//! A field in a few numbers.

use convolt_comm::Reduce;
use convolt_expr::Coordinates;
use convolt_kernels::{Axis, Side};
use serde::{Serialize, Serializer};

use super::{Level, Solver};
use crate::execution::{Tile, in_tile};
use crate::program::Place;

/// A field in a few numbers.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Statistics {
    /// The smallest value.
    pub min: f64,
    /// The largest value.
    pub max: f64,
    /// ∫u: the sum of each point's value times the volume of its cell, which in a box is the trapezoidal rule.
    pub integral: f64,
    /// ∫θ, if the field has a [storage](crate::Field::storage) θ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stored: Option<f64>,
    /// What leaves through each wall, for a field under the controlled scheme.
    #[serde(skip_serializing_if = "WallFlux::is_empty")]
    pub wall_flux: WallFlux,
    /// The distance from the exact solution, if the field has one.
    #[serde(flatten)]
    pub errors: Option<Errors>,
}

/// The scheme's own outward flux through each wall, integrated over it. With the sources, these give the rate at which
/// ∫u changes, or ∫θ for a field with a [storage](crate::Field::storage), or ∫u_t for a wave.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct WallFlux {
    pub(super) values: [[Option<f64>; 2]; 3],
    coordinates: Coordinates,
}

impl WallFlux {
    pub(super) fn none(coordinates: Coordinates) -> WallFlux {
        WallFlux { values: [[None; 2]; 3], coordinates }
    }

    /// None if that end is no wall, or the field has no flux along the axis.
    pub fn through(&self, axis: Axis, side: Side) -> Option<f64> {
        self.values[axis][side]
    }

    /// Each wall that has a flux, by a name such as `x_lower`.
    pub fn by_name(&self) -> impl Iterator<Item = (String, f64)> {
        let walls = Axis::ALL.into_iter().flat_map(|axis| Side::BOTH.map(|side| (axis, side)));
        walls.filter_map(|(axis, side)| {
            self.through(axis, side).map(|flux| (format!("{}_{side}", self.coordinates.name(axis)), flux))
        })
    }

    fn is_empty(&self) -> bool {
        self.by_name().next().is_none()
    }
}

impl Serialize for WallFlux {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.by_name())
    }
}

/// Norms of the difference e from the exact solution.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Errors {
    /// The largest |e|.
    #[serde(rename = "error_linf")]
    pub linf: f64,
    /// √∫e².
    #[serde(rename = "error_l2")]
    pub l2: f64,
    /// ∫|e|.
    #[serde(rename = "error_l1")]
    pub l1: f64,
}

/// Of some tiles: the largest −u, u and |e|, and the integrals of u, |e| and e².
struct Summary {
    maxima: [f64; 3],
    sums: [f64; 3],
}

impl Solver {
    /// *Collective.* A field's range, integral, wall fluxes and errors, over the whole grid.
    pub fn statistics(&self, field: usize) -> Statistics {
        self.statistics_with(field, self.wall_fluxes()[field])
    }

    fn statistics_with(&self, field: usize, wall_flux: WallFlux) -> Statistics {
        let exact = self.model.problem.fields[field].exact.as_ref();
        let exact = exact.map(|exact| self.execution.compile(Some(&self.at_present(exact)), &[]));
        let per_tile = self.execution.each_tile(|work, space| {
            let (tile, values) =
                (&self.execution.plan.block.tiles[work.tile], self.execution.storage.array(field, work.tile).read());
            let expected = exact.as_ref().map(|formula| {
                let mut expected = vec![0.0; tile.shape.values()];
                work.evaluate((formula, Place::Points), &[], &mut expected, &mut [], &mut space.formulas);
                expected
            });
            self.summarize(tile, &values, expected.as_deref().unwrap_or(&values))
        });
        let stored = self
            .model
            .storage(field)
            .filter(|_| !self.model.problem.fields[field].is_storage_implied)
            .map(|_| self.statistics_of(&self.level_values(Level::Rate(field))).integral);
        Statistics { stored, wall_flux, ..self.combine(&per_tile, exact.is_some()) }
    }

    /// *Collective.* The same for any values, in C order over [`Solver::block`].
    pub fn statistics_of(&self, values: &[f64]) -> Statistics {
        let per_tile = self.execution.each_tile(|work, _| {
            let tile = &self.execution.plan.block.tiles[work.tile];
            let part = in_tile(tile, &self.block(), values);
            self.summarize(tile, &part, &part)
        });
        self.combine(&per_tile, false)
    }

    /// *Collective.* The name and the statistics of each field, and then of each derived quantity.
    #[doc(hidden)]
    pub fn all_statistics(&self) -> Vec<(&str, Statistics)> {
        let problem = &self.model.problem;
        let fields = problem.fields.iter().zip(self.wall_fluxes()).enumerate();
        let fields = fields.map(|(index, (field, walls))| (field.name.as_str(), self.statistics_with(index, walls)));
        let derived = problem.derived.iter().zip(self.all_derived());
        fields.chain(derived.map(|((name, _), values)| (name.as_str(), self.statistics_of(&values)))).collect()
    }

    fn summarize(&self, tile: &Tile, values: &[f64], expected: &[f64]) -> Summary {
        let weights = Axis::ALL
            .map(|axis| Vec::from_iter(tile.region[axis].clone().map(|point| self.model.geometry.volume(axis, point))));
        let (mut maxima, mut sums) = ([f64::NEG_INFINITY, f64::NEG_INFINITY, 0.0], [0.0; 3]);
        for start in (0..tile.shape.values()).step_by(tile.shape.pitch()) {
            let (point, row_axis) = (tile.shape.point(start), tile.shape.row_axis());
            let across: f64 =
                Axis::ALL.into_iter().filter(|&axis| axis != row_axis).map(|axis| weights[axis][point[axis]]).product();
            let mut row_sums = [0.0; 3];
            for ((&value, expected), weight) in values[start..].iter().zip(&expected[start..]).zip(&weights[row_axis]) {
                let error = (value - expected).abs();
                maxima = [maxima[0].max(-value), maxima[1].max(value), maxima[2].max(error)];
                row_sums =
                    [row_sums[0] + weight * value, row_sums[1] + weight * error, row_sums[2] + weight * error * error];
            }
            sums.iter_mut().zip(row_sums).for_each(|(sum, row)| *sum += across * row);
        }
        Summary { maxima, sums }
    }

    fn combine(&self, per_tile: &[Summary], has_errors: bool) -> Statistics {
        // Adding in the order of the tiles keeps the sums independent of the threads.
        let mut maxima =
            [0, 1, 2].map(|k| per_tile.iter().map(|tile| tile.maxima[k]).fold(f64::NEG_INFINITY, f64::max));
        let mut sums = [0, 1, 2].map(|k| per_tile.iter().map(|tile| tile.sums[k]).sum::<f64>());
        self.comm().all_reduce(&mut maxima, Reduce::Max);
        self.comm().all_reduce(&mut sums, Reduce::Sum);
        let linf = if sums[1].is_nan() { f64::NAN } else { maxima[2] };
        let errors = has_errors.then(|| Errors { linf, l1: sums[1], l2: sums[2].sqrt() });
        let wall_flux = WallFlux::none(self.model.grid.coordinates);
        Statistics { min: -maxima[0], max: maxima[1], integral: sums[0], stored: None, wall_flux, errors }
    }
}
