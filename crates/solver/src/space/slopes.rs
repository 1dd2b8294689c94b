//! Derivatives that use no boundary condition: the scheme's central stencils inside, and one-sided ones at the walls.
//! Outputs need them, and so do wall data that use gradients.

use convolt_expr::Expr;
use convolt_kernels::{Axis, HALO, Linear, Side, lagrange_basis};

use super::Stage;
use crate::program::{Place, Stencil, Value, WallClosure};

/// The most points in a one-sided difference. The thinnest tile and its halo have so many.
const MAX_POINTS: usize = 2 * HALO;

impl Stage<'_> {
    /// An array's derivative along an axis, of an `order` from 1 to 4.
    pub(crate) fn free_derivative(&mut self, array: Value, axis: Axis, order: usize) -> Value {
        let (model, wide, spacing) = (self.model, self.builder.fill_ghosts(array, axis), self.model.grid.spacing(axis));
        let accuracy = if order <= 2 { self.order } else { 2 };
        let (inside, radius) = match order {
            1 if accuracy > 2 => {
                (self.stencil(Stencil::Linear(Linear::central(accuracy).scaled(1.0 / spacing)), axis, wide), 2)
            }
            2 if accuracy > 2 => {
                (self.stencil(Stencil::Linear(Linear::second(accuracy).scaled(spacing.powi(-2))), axis, wide), 3)
            }
            _ => {
                let staggered = Stencil::Linear(Linear::staggered(2).scaled(1.0 / spacing));
                let last = (1..=order).fold(wide, |input, taken| {
                    let place = Place::Along(axis, 2 * HALO - taken);
                    let difference = self.builder.apply_stencil(staggered, axis, &[input], place);
                    self.builder.array_at(&(difference.expr() * model.geometry.metric_term(axis)), place)
                });
                let to_points = if order % 2 == 1 { Stencil::Linear(Linear::mean(2)) } else { Stencil::Pick(None) };
                (self.stencil(to_points, axis, last), order.div_ceil(2))
            }
        };
        let sides = Side::BOTH.into_iter().filter(|_| !model.problem.is_periodic(axis));
        let closures = sides.flat_map(|side| (0..radius).map(move |depth| (side, depth))).map(|(side, depth)| {
            let formula = self.one_sided((axis, side, depth), [order, accuracy], |point| wide.at_depth(HALO + point));
            WallClosure { axis, side, depth, formula }
        });
        let closures = closures.collect();
        self.builder.map_with_closures(&inside, Place::Points, |_| closures)
    }

    /// A derivative at the point so deep inside a wall, from the `values` at the points nearest to that wall.
    pub(crate) fn one_sided(
        &self,
        (axis, side, depth): (Axis, Side, usize),
        [order, accuracy]: [usize; 2],
        values: impl Fn(usize) -> Expr,
    ) -> Expr {
        let (grid, count) =
            (&self.model.grid, (order + accuracy).min(MAX_POINTS).min(self.model.problem.points()[axis]));
        let distance = |point: usize| -side.outward() * grid.distance(axis, side, point as f64);
        let offsets = Vec::from_iter((0..count).map(|point| distance(point) - distance(depth)));
        let factorial = (1..=order).product::<usize>() as f64;
        let term = |point: usize| {
            let (numerator, denominator) = lagrange_basis(&offsets, point, 0.0);
            // Differences from the centre give a constant exactly no slope, however large it is.
            let step = values(point) - values(depth);
            step * (factorial * numerator.get(order).unwrap_or(&0.0) / denominator)
        };
        (0..count).filter(|&point| point != depth).map(term).sum()
    }
}
