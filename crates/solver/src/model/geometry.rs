//! The volumes of the cells and the areas of their faces, on a grid that may be curvilinear or stretched.
//!
//! A point owns the *cell* between the faces on its two sides, which at a wall is half a cell. Stencils divide by the
//! mean spacing Δ, and are then multiplied by the factors here. Those are formulas of position. On a plain grid they
//! are the constant 1, which costs nothing in a program.

use std::sync::Arc;

use convolt_expr::forms::{magnitude, positive_part, replaced};
use convolt_expr::{Binary, Coordinates, Expr, Table, Unary, Variable};
use convolt_kernels::{Axis, Side};

use super::is_on_wall;
use crate::problem::{Grid, Problem};

/// A grid, and which of its axes wrap around.
#[doc(hidden)]
#[derive(Clone)]
#[non_exhaustive]
pub struct Geometry {
    grid: Grid,
    periodic: [bool; 3],
    metric_term: [Expr; 3],
    /// Per axis, Δ over the cell's volume in the grid's coordinates.
    per_volume: [Expr; 3],
    area_over_volume: [Expr; 3],
    /// 1/r for the divergence along an angle, and the mean of 1/r over each cell's volume. They differ only on walls.
    per_radius: [Expr; 2],
}

impl Geometry {
    pub fn of(problem: &Problem) -> Geometry {
        Geometry::new(&problem.grid, Axis::ALL.map(|axis| problem.is_periodic(axis)))
    }

    /// For a grid that has been validated.
    pub fn new(grid: &Grid, periodic: [bool; 3]) -> Geometry {
        let ones = Axis::ALL.map(|_| Expr::from(1.0));
        let mut geometry = Geometry {
            grid: grid.clone(),
            periodic,
            metric_term: ones.clone(),
            per_volume: ones.clone(),
            area_over_volume: ones,
            per_radius: [1.0.into(), 1.0.into()],
        };
        grid.axes().for_each(|axis| geometry.tabulate(axis));
        geometry
    }

    fn tabulate(&mut self, axis: Axis) {
        let (curved, spacing) = (self.grid.coordinates.along(axis), self.grid.spacing(axis));
        let per_volume = |coordinates, point: f64| spacing / self.whole_volume(axis, coordinates, point as usize);
        let mut metric_term = Expr::from(1.0);
        if self.grid.is_stretched(axis) {
            metric_term = self.table(axis, 0.5, |index| match index.fract() {
                0.0 => per_volume(Coordinates::Cartesian, index),
                _ => spacing / (self.grid.position_at(axis, index + 0.5) - self.grid.position_at(axis, index - 0.5)),
            });
        }
        let (mut over_volume, mut area_over_volume) = (metric_term.clone(), metric_term.clone());
        if !self.grid.can_wrap(axis) {
            over_volume = self.table(axis, 1.0, |point| per_volume(curved, point));
            area_over_volume = self.table(axis, 1.0, |point| {
                let [below, above] = self.faces(axis, point as usize).map(|face| curved.mean_weight(axis, [face; 2]));
                below.max(above) * per_volume(curved, point)
            });
        }
        if axis == Axis::X && self.grid.axes().any(|other| curved.is_angle(other)) {
            let area = if curved == Coordinates::Spherical { Coordinates::Polar } else { Coordinates::Cartesian };
            let mean = |point: f64| per_volume(curved, point) / per_volume(area, point);
            // With the cell's mean of 1/r, a uniform flow has no divergence even beside r = 0. But a wall's point is
            // not at the centre of its half cell, so it takes the value at the point.
            let at_point = |point: f64| match self.grid.position_at(axis, point) {
                radius if radius > 0.0 && self.is_end(axis, point as usize) => 1.0 / radius,
                _ => mean(point),
            };
            self.per_radius = [self.table(axis, 1.0, at_point), self.table(axis, 1.0, mean)];
        }
        (self.metric_term[axis], self.per_volume[axis], self.area_over_volume[axis]) =
            (metric_term, over_volume, area_over_volume);
    }

    /// A formula of position that has a `value` at each multiple of a `step` in the index.
    fn table(&self, axis: Axis, step: f64, value: impl Fn(f64) -> f64) -> Expr {
        let indices = (0..=(self.grid.cells[axis as usize] as f64 / step) as usize).map(|count| count as f64 * step);
        let rows = indices.map(|index| (self.grid.position_at(axis, index), value(index).min(f64::MAX)));
        Expr::position(axis).through(&Arc::new(Table::new(rows).expect("the points rise, and their cells have a size")))
    }

    /// The place and the weight, in each point's cell along an axis, of a node of a quadrature rule on [0, 1]. The rule then gives a
    /// mean over the cell's volume.
    pub(crate) fn quadrature_node(&self, axis: Axis, (node, weight): (f64, f64)) -> [Expr; 2] {
        let (lower, length) = (self.grid.end(axis, Side::Lower), self.grid.length(axis));
        let cell = |point: f64| match self.periodic[axis] && self.is_end(axis, point as usize) {
            true => [self.faces(axis, self.grid.cells[axis as usize])[0] - length, self.faces(axis, 0)[1]],
            false => self.faces(axis, point as usize),
        };
        let place = |[from, to]: [f64; 2]| from + node * (to - from);
        let (curved, wrapped) =
            (self.grid.coordinates, |place: f64| if place < lower { place + length } else { place });
        let share = |cell: [f64; 2]| curved.mean_weight(axis, [place(cell); 2]) / curved.mean_weight(axis, cell);
        let weight = match curved.weight(axis).as_constant() {
            Some(_) => weight.into(),
            None => self.table(axis, 1.0, |point| weight * share(cell(point))),
        };
        [self.table(axis, 1.0, |point| wrapped(place(cell(point)))), weight]
    }

    /// The change of a formula across each point's cell along an axis, over the cell's volume.
    pub(crate) fn mean_slope(&self, formula: &Expr, axis: Axis) -> Expr {
        let at = |place: &Expr| replaced(formula, Variable::Position(axis), place);
        let [below, above] = [0.0, 1.0].map(|node| at(&self.quadrature_node(axis, (node, 1.0))[0]));
        let mut change = above - below;
        if self.periodic[axis] {
            let [lower, upper] = Side::BOTH.map(|side| at(&self.grid.end(axis, side).into()));
            change = change + self.table(axis, 1.0, |point| self.is_end(axis, point as usize).into()) * (upper - lower);
        }
        change * self.table(axis, 1.0, |point| 1.0 / self.cell_volume(axis, self.grid.coordinates, point as usize))
    }

    /// The two sides of a point's cell, within the ends of the axis.
    fn faces(&self, axis: Axis, point: usize) -> [f64; 2] {
        let cells = self.grid.cells[axis as usize] as f64;
        [-0.5, 0.5].map(|half| self.grid.position_at(axis, (point as f64 + half).clamp(0.0, cells)))
    }

    fn is_end(&self, axis: Axis, point: usize) -> bool {
        point == 0 || point == self.grid.cells[axis as usize]
    }

    /// An axis's factor in the volume of a point's cell.
    fn cell_volume(&self, axis: Axis, coordinates: Coordinates, point: usize) -> f64 {
        let between = |point: usize| {
            let faces = self.faces(axis, point);
            let uniform = self.grid.spacing(axis) / if self.is_end(axis, point) { 2.0 } else { 1.0 };
            let width = if self.grid.is_stretched(axis) { faces[1] - faces[0] } else { uniform };
            coordinates.mean_weight(axis, faces) * width
        };
        let wraps = self.periodic[axis] && self.is_end(axis, point);
        if wraps { between(0) + between(self.grid.cells[axis as usize]) } else { between(point) }
    }

    /// The cell's volume with a wall's half cell counted twice, because the stencils double the flux difference there.
    fn whole_volume(&self, axis: Axis, coordinates: Coordinates, point: usize) -> f64 {
        let is_wall = self.is_end(axis, point) && !self.periodic[axis];
        self.cell_volume(axis, coordinates, point) * if is_wall { 2.0 } else { 1.0 }
    }

    /// The volume of a point's cell is the product of this over the three axes.
    pub fn volume(&self, axis: Axis, point: usize) -> f64 {
        let (coordinates, dimension) = (self.grid.coordinates, self.grid.dimension());
        let omitted = if axis == Axis::X { coordinates.omitted_angles(dimension) } else { 1.0 };
        if (axis as usize) < dimension { omitted * self.cell_volume(axis, coordinates, point) } else { 1.0 }
    }

    /// The volume of each point's cell, up to a constant factor.
    pub(crate) fn relative_volume(&self) -> Expr {
        self.grid.axes().fold(1.0.into(), |product, axis| {
            let walls =
                Side::BOTH.into_iter().filter(|_| !self.periodic[axis]).map(|side| is_on_wall(&self.grid, axis, side));
            product * ((1.0 - walls.sum::<Expr>() * 0.5) / self.per_volume(axis, self.grid.coordinates.along(axis)))
        })
    }

    /// The metric term Δ/(local spacing), on a face or at a point.
    pub(crate) fn metric_term(&self, axis: Axis) -> &Expr {
        &self.metric_term[axis]
    }

    /// Δ over the cell's volume. It multiplies the difference of area times flux, in a derivative or a divergence along
    /// an axis.
    pub(crate) fn per_volume(&self, axis: Axis, coordinates: Coordinates) -> &Expr {
        if coordinates == Coordinates::Cartesian { &self.metric_term[axis] } else { &self.per_volume[axis] }
    }

    /// The reciprocal of an axis's scale factor in a divergence: 1/r along an angle, and otherwise 1.
    pub(crate) fn inverse_scale(&self, axis: Axis, coordinates: Coordinates) -> Expr {
        if coordinates.is_angle(axis) { self.per_radius[0].clone() } else { 1.0.into() }
    }

    /// The formula with a small radius in place of r = 0, so that its gradients are finite there. The centre has one
    /// point for each theta, and diffusion leaves their values apart in proportion to that radius. So the radius is of
    /// second order in the spacing.
    pub(crate) fn regular_at_centre(&self, formula: &Expr) -> Expr {
        if !self.grid.has_centre() {
            return formula.clone();
        }
        formula.with_least_radius(self.grid.distance(Axis::X, Side::Lower, 1.0) / (3 * self.grid.cells[0]) as f64)
    }

    /// The wall's area times Δ over the volume. A flux through the wall changes the value there at 2/Δ times this.
    pub(crate) fn through_wall(&self, axis: Axis, coordinates: Coordinates) -> Expr {
        coordinates.weight(axis) * self.per_volume(axis, coordinates)
    }

    /// That factor for the data of a `flux` wall, which are given per unit of physical area.
    pub(crate) fn flux_data_factor(&self, axis: Axis) -> Expr {
        self.through_wall(axis, self.grid.coordinates.along(axis)) * self.mean_inverse_scale(axis)
    }

    /// What multiplies the velocity of a drift a·u_x, so that a wall's cell passes on just what the data of an inlet bring in.
    pub(crate) fn drift_factor(&self, axis: Axis) -> Expr {
        match self.grid.coordinates.along(axis) {
            Coordinates::Cartesian => 1.0.into(),
            _ => self.flux_data_factor(axis) / self.metric_term(axis),
        }
    }

    /// The mean of the [inverse scale](Geometry::inverse_scale) over each cell, in the grid's coordinates.
    pub(crate) fn mean_inverse_scale(&self, axis: Axis) -> Expr {
        if self.grid.coordinates.is_angle(axis) { self.per_radius[1].clone() } else { 1.0.into() }
    }

    /// The rate at which an outward `flux` through a wall lowers the wall's point.
    pub(crate) fn drained_by(&self, flux: &Expr, axis: Axis) -> Expr {
        flux * self.flux_data_factor(axis) * (2.0 / self.grid.spacing(axis))
    }

    /// Δ times the cell's larger face area over its volume: the factor by which its CFL number exceeds a plain cell's.
    pub(crate) fn area_over_volume(&self, axis: Axis) -> &Expr {
        &self.area_over_volume[axis]
    }

    /// A discrete delta function of unit integral, which is shared among the points around a place by multilinear
    /// weights. Fails if the place is always outside the grid.
    pub fn point_source(&self, place: &[Expr]) -> Result<Expr, String> {
        let mut source = Expr::from(1.0 / self.grid.coordinates.omitted_angles(self.grid.dimension()));
        for (axis, position) in self.grid.axes().zip(place) {
            source = source * self.point_share(axis, position)?.at_points_only();
        }
        Ok(source)
    }

    fn point_share(&self, axis: Axis, position: &Expr) -> Result<Expr, String> {
        let (grid, [lower, upper]) = (&self.grid, Side::BOTH.map(|side| self.grid.end(axis, side)));
        let (cells, index) = (grid.cells[axis as usize] as f64, grid.index_of(axis, &Expr::position(axis)));
        let density = self.per_volume(axis, grid.coordinates.along(axis)) / grid.spacing(axis);
        let nearness = |gap: Expr| positive_part(1.0 - magnitude(&gap));
        if self.periodic[axis] {
            let wrapped = lower + (position - lower).combine(Binary::Mod, upper - lower);
            let gap = index - grid.index_of(axis, &wrapped);
            return Ok(nearness(&gap - (&gap / cells + 0.5).apply(Unary::Floor) * cells) * density);
        }
        grid.check_inside(axis, position)?;
        // A wall's point owns half a cell.
        let on_walls: Expr = Side::BOTH.into_iter().map(|side| is_on_wall(grid, axis, side)).sum();
        Ok(nearness(index - grid.index_of(axis, position))
            * density
            * (on_walls + 1.0)
            * grid.is_inside(axis, position))
    }
}
