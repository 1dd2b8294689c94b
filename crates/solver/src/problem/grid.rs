//! The grid: its system of coordinates, and where its points lie along each axis.

use std::f64::consts::PI;
use std::sync::Arc;

use convolt_expr::{Binary, Coordinates, Expr, Table};
use convolt_kernels::{Axis, Side};

use super::ProblemError;

/// Every rank keeps all the points of a stretched or curved axis.
pub(crate) const MAX_MAPPED_CELLS: usize = 1 << 22;

/// A number counts as the end of a range within this relative error, so that 3.14159265 counts as π.
const END_SLACK: f64 = 1e-8;

/// A box in some system of coordinates, cut into cells. Each list has an entry per axis.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Grid {
    /// The number of cells.
    pub cells: Vec<usize>,
    /// The smallest coordinate.
    pub lower: Vec<f64>,
    /// The largest coordinate.
    pub upper: Vec<f64>,
    /// What the axes measure. Any but Cartesian ones need the controlled scheme.
    pub coordinates: Coordinates,
    stretched: [Option<Points>; 3],
}

/// The points of a stretched axis, with both ends.
#[derive(Clone, Debug, PartialEq)]
struct Points {
    by_index: Arc<Table>,
    by_position: Arc<Table>,
}

impl Grid {
    /// A Cartesian grid of equal cells, with 1 to 3 axes.
    pub fn new(cells: &[usize], lower: &[f64], upper: &[f64]) -> Grid {
        let (coordinates, stretched) = Default::default();
        Grid { cells: cells.into(), lower: lower.into(), upper: upper.into(), coordinates, stretched }
    }

    /// Moves the points of an axis, once its cells and its ends are final. `map` must rise from 0 to 1 as its argument
    /// does. Point i of n then lies at the share `map(i/n)` of the axis. It needs the controlled scheme.
    pub fn stretch(&mut self, axis: Axis, map: impl Fn(f64) -> f64) -> Result<(), ProblemError> {
        let key = format!("grid.stretch.{}", self.name(axis));
        let refuse = |message: String| Err(ProblemError::new(&key, message));
        self.validate()?;
        let Some(&cells) = self.cells.get(axis as usize).filter(|&&cells| cells <= MAX_MAPPED_CELLS) else {
            return refuse(format!("needs an axis of the grid, with at most {MAX_MAPPED_CELLS} cells"));
        };
        let [first, last] = [0.0, 1.0].map(&map);
        if !(first.abs() <= END_SLACK && (last - 1.0).abs() <= END_SLACK) {
            return refuse(format!(
                "must map [0, 1] onto itself, but gives {first} at s = 0 and {last} at s = 1; shift and scale it, as \
                 in tanh(3*s)/tanh(3)"
            ));
        }
        let (lower, upper) = (self.end(axis, Side::Lower), self.end(axis, Side::Upper));
        let (mut points, mut before, share) = (vec![lower], first, |index: usize| index as f64 / cells as f64);
        for index in 1..=cells {
            let (from, to) = (share(index - 1), share(index));
            let (middle, after) = (map((from + to) / 2.0), map(to));
            let point = if index == cells { upper } else { lower + (upper - lower) * (after - first) / (last - first) };
            if !(before <= middle && middle <= after && point > points[index - 1]) {
                return refuse(format!(
                    "must rise all the way, but gives {before}, {middle} and {after} from s = {from} to {to}; use a \
                     map that neither falls nor is so flat that points coincide"
                ));
            }
            points.push(point);
            before = after;
        }
        let indices = || (0..=cells).map(|index| index as f64);
        let [by_index, by_position] =
            [Table::new(indices().zip(points.clone())), Table::new(points.into_iter().zip(indices()))]
                .map(|table| Arc::new(table.expect("the points are finite, and rise")));
        self.stretched[axis] = Some(Points { by_index, by_position });
        Ok(())
    }

    /// The number of axes.
    pub fn dimension(&self) -> usize {
        self.cells.len()
    }

    /// The axes.
    pub fn axes(&self) -> impl DoubleEndedIterator<Item = Axis> + Clone + use<> {
        Axis::first(self.dimension())
    }

    /// An axis's name in these coordinates.
    pub fn name(&self, axis: Axis) -> &'static str {
        self.coordinates.name(axis)
    }

    /// The width of a cell or, on a stretched axis, the mean width.
    pub fn spacing(&self, axis: Axis) -> f64 {
        self.length(axis) / self.cells[axis as usize] as f64
    }

    /// The distance from one end of an axis to the other.
    pub(crate) fn length(&self, axis: Axis) -> f64 {
        self.upper[axis as usize] - self.lower[axis as usize]
    }

    /// The coordinate of the point with this index.
    pub fn coordinate(&self, axis: Axis, index: usize) -> f64 {
        self.position_at(axis, index as f64)
    }

    /// Whether the stretch of an axis has been set.
    pub fn is_stretched(&self, axis: Axis) -> bool {
        self.stretched[axis].is_some()
    }

    /// Whether it is a Cartesian box of equal cells.
    pub fn is_plain(&self) -> bool {
        self.coordinates == Coordinates::Cartesian && self.stretched.iter().all(Option::is_none)
    }
}

#[doc(hidden)]
impl Grid {
    pub fn end(&self, axis: Axis, side: Side) -> f64 {
        [&self.lower, &self.upper][side][axis as usize]
    }

    /// Whether the two ends of an axis have the same area, so that it may be periodic.
    pub fn can_wrap(&self, axis: Axis) -> bool {
        match self.coordinates {
            Coordinates::Cartesian => true,
            Coordinates::Spherical => axis == Axis::Z,
            _ => axis != Axis::X,
        }
    }

    /// Whether an end is r = 0 or a pole. Nothing can pass there, since it has no area.
    pub fn is_pole(&self, axis: Axis, side: Side) -> bool {
        let end = self.end(axis, side);
        match (self.coordinates, axis, side) {
            (Coordinates::Cartesian, ..) => false,
            (_, Axis::X, Side::Lower) | (Coordinates::Spherical, Axis::Y, Side::Lower) => end == 0.0,
            (Coordinates::Spherical, Axis::Y, Side::Upper) => (end - PI).abs() <= END_SLACK * PI,
            _ => false,
        }
    }

    /// 1 where a coordinate lies between the ends of an axis but for rounding, and 0 elsewhere.
    pub(crate) fn is_inside(&self, axis: Axis, position: &Expr) -> Expr {
        let beyond = |side: Side| (position - self.end(axis, side)) * side.outward();
        let within = |side: Side| beyond(side).combine(Binary::LessOrEqual, 1e-12 * self.length(axis));
        within(Side::Lower) * within(Side::Upper)
    }

    /// Fails if a coordinate is outside the grid, whatever its variables are.
    pub fn check_inside(&self, axis: Axis, position: impl Into<Expr>) -> Result<(), String> {
        let (position, name) = (position.into(), self.name(axis));
        let outside = position.as_constant().filter(|_| self.is_inside(axis, &position).is_zero());
        let Some(outside) = outside else { return Ok(()) };
        let [lower, upper] = Side::BOTH.map(|side| self.end(axis, side));
        Err(format!("{name} = {outside} is outside the grid; give a place from {lower} to {upper}"))
    }

    /// The coordinate at an index that need not be whole. A face lies halfway between its two points.
    pub fn position_at(&self, axis: Axis, index: f64) -> f64 {
        match &self.stretched[axis] {
            Some(points) => points.by_index.at(index),
            None => self.lower[axis as usize] + index * self.spacing(axis),
        }
    }

    /// The inverse of [`Grid::position_at`], for a formula.
    pub fn index_of(&self, axis: Axis, position: &Expr) -> Expr {
        match &self.stretched[axis] {
            Some(points) => position.through(&points.by_position),
            None => (position - self.lower[axis as usize]) / self.spacing(axis),
        }
    }

    /// The inverse of [`Grid::position_at`].
    pub fn index_at(&self, axis: Axis, position: f64) -> f64 {
        match &self.stretched[axis] {
            Some(points) => points.by_position.at(position),
            None => (position - self.lower[axis as usize]) / self.spacing(axis),
        }
    }
}

impl Grid {
    /// Whether it includes r = 0 and has an angular axis, so that several points lie at the centre.
    pub(crate) fn has_centre(&self) -> bool {
        self.is_pole(Axis::X, Side::Lower) && self.axes().any(|axis| self.coordinates.is_angle(axis))
    }

    /// A point as messages give it, by its coordinates and its indices.
    pub(crate) fn place(&self, point: [usize; 3]) -> String {
        let shown = |axis: Axis| {
            let (name, coordinate) = (self.name(axis), self.coordinate(axis, point[axis]));
            // Six decimals would not tell the points of a grid in metres apart, if it is microns wide.
            let is_fine = self.spacing(axis) < 1e-5 || self.is_stretched(axis);
            if is_fine { format!("{name} = {coordinate:.6e}") } else { format!("{name} = {coordinate:.6}") }
        };
        format!("{} (index {:?})", Vec::from_iter(self.axes().map(shown)).join(", "), &point[..self.dimension()])
    }

    /// The position so many cells further along an axis.
    pub(crate) fn moved(&self, axis: Axis, cells: f64) -> Expr {
        let position = Expr::position(axis);
        match &self.stretched[axis] {
            Some(points) => (self.index_of(axis, &position) + cells).through(&points.by_index),
            None => position + cells * self.spacing(axis),
        }
    }

    /// How far a place so many cells inside is from one end, in units of the [spacing](Grid::spacing).
    pub(crate) fn depth(&self, axis: Axis, side: Side, cells: f64) -> f64 {
        if !self.is_stretched(axis) {
            return cells;
        }
        let index = if side == Side::Lower { cells } else { self.cells[axis as usize] as f64 - cells };
        (self.position_at(axis, index) - self.end(axis, side)).abs() / self.spacing(axis)
    }

    /// The same as a length.
    pub(crate) fn distance(&self, axis: Axis, side: Side, cells: f64) -> f64 {
        self.depth(axis, side, cells) * self.spacing(axis)
    }

    /// Whether the cells or the ends of an axis have been changed since it was stretched.
    pub(crate) fn has_stale_stretch(&self, axis: Axis) -> bool {
        self.stretched[axis].as_ref().is_some_and(|points| {
            let points = points.by_index.values();
            self.cells.get(axis as usize) != Some(&(points.len() - 1))
                || [points[0], points[points.len() - 1]] != Side::BOTH.map(|side| self.end(axis, side))
        })
    }
}
