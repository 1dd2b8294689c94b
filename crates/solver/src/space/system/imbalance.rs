//! One row's imbalance on the intervals: the differences of its fluxes, and the integrals of its *products* b ∂f.
//!
//! A product is integrated by the trapezoidal rule, as b̄ Δf. That is exact where b is an affine function of f, as g·h is of
//! the bed under a lake at rest.

use convolt_expr::forms::{magnitude, where_finite};
use convolt_expr::{Binary, Coordinates, Expr, Outermost, Variable};
use convolt_kernels::{Axis, HALO, Linear, Side};

use super::weight::Weight;
use super::{faces, intervals};
use crate::model::{Form, Part, Row, System, Waves, at_wall, mean_eigenvalue};
use crate::program::{Place, Stencil, Value};
use crate::space::Stage;
use crate::space::walls::{Continuation, Parity};

pub(super) struct Imbalance {
    pub(super) fluxes: Vec<Flux>,
    pub(super) products: Vec<Product>,
}

pub(super) struct Flux {
    pub(super) coefficient: Expr,
    pub(super) coordinates: Coordinates,
    /// On the points and the ghosts.
    pub(super) wide: Value,
    /// b̄ Δf.
    jump: Expr,
}

pub(super) struct Product {
    /// ∫b df.
    pub(super) integral: Expr,
    /// The share of that which a first-order flux gives to the lower point.
    pub(super) lower_share: Expr,
    /// Whether f is a bed, a potential or the coordinate, and no pressure.
    is_slope: bool,
    /// If it is the weight of a fluid.
    pub(super) weight: Option<Weight>,
    /// Δb and Δf, unless f has a jump. Δb is NaN where the integral is not b̄ Δf.
    differences: Option<[Expr; 2]>,
}

impl Imbalance {
    pub(super) fn total(&self) -> Expr {
        self.fluxes.iter().map(|flux| flux.jump.clone()).sum::<Expr>() + self.sources()
    }

    /// The integrals of those products that are forces on the fluid.
    pub(super) fn forces(&self) -> Expr {
        self.products.iter().filter(|product| product.is_slope).map(|product| product.integral.clone()).sum()
    }

    fn sources(&self) -> Expr {
        self.products.iter().map(|product| product.integral.clone()).sum()
    }

    /// What [`Stage::rate_of_products`] needs as arrays: the sum of the integrals, and the differences of each smooth product.
    pub(super) fn of_products(&self) -> Vec<Expr> {
        let differences = self.products.iter().filter_map(|product| product.differences.clone()).flatten();
        [self.sources()].into_iter().chain(differences).filter(|_| !self.sources().is_zero()).collect()
    }
}

impl Stage<'_> {
    /// A system's fluxes that are more than one unknown, on the points and the ghosts, each with its formula.
    pub(super) fn wide_fluxes(&mut self, system: &System) -> Vec<(Expr, Value)> {
        let parts = system.rows.iter().flat_map(|row| &row.parts).filter(|part| part.is_flux());
        let mut operands =
            Vec::from_iter(parts.filter_map(|part| part.operand.clone()).filter(|own| own.as_variable().is_none()));
        // The entropy fix needs the velocity, which shares its division with the fluxes.
        operands.extend(Some(mean_eigenvalue(&system.jacobian)).filter(|_| system.density.is_some()));
        // So do the entries of the Jacobian, if the dissipation takes them at the points.
        if system.waves == Waves::TwoAndContacts && self.form_of(system) != Form::Waves {
            for entry in system.jacobian.iter().flatten().filter(|own| own.has_fields() && own.as_variable().is_none())
            {
                operands.extend(operands.iter().all(|other| !other.is_same(entry)).then(|| entry.clone()));
            }
        }
        let in_arrays =
            Vec::from_iter(operands.iter().map(|own| self.on_upwind_arrays(&in_vacuum_too(system, own), system.axis)));
        operands.into_iter().zip(self.builder.map_together(&in_arrays, Place::Along(system.axis, 2 * HALO))).collect()
    }

    pub(super) fn imbalance(&mut self, system: &System, row: &Row, known: &mut Vec<(Expr, Value)>) -> Imbalance {
        let (axis, mut imbalance) = (system.axis, Imbalance { fluxes: Vec::new(), products: Vec::new() });
        for part in &row.parts {
            let (Some(operand), true) = (&part.operand, part.is_flux()) else {
                imbalance.products.push(self.product(system, row, part, known));
                continue;
            };
            let wide = self.widened(operand, axis, known);
            let [lower, upper] = self.either_side(&part.coefficient, (axis, intervals(axis)), known);
            let jump = (lower + upper) * 0.5 * self.on_intervals(Linear::staggered(2), wide, axis);
            imbalance.fluxes.push(Flux {
                coefficient: part.coefficient.clone(),
                coordinates: part.coordinates,
                wide,
                jump,
            });
        }
        imbalance
    }

    fn product(&mut self, system: &System, row: &Row, part: &Part, known: &mut Vec<(Expr, Value)>) -> Product {
        let (axis, step) = (system.axis, self.step_of(part, system.axis, known));
        let [lower, upper] = self.either_side(&part.coefficient, (axis, intervals(axis)), known);
        let (mut coefficient, mut change) = ((&lower + &upper) * 0.5, &upper - &lower);
        let sizes = [&lower, &upper].map(magnitude);
        let (mut lower_share, mut weight) =
            (0.5 + where_finite((&sizes[0] - &sizes[1]) / (&sizes[0] + &sizes[1])) * 0.5, None);
        let is_smooth = self.model.grid.is_plain() && !part.operand.as_ref().is_some_and(Expr::has_jump);
        // Dry land turns the limiters on, so until then a smooth bed has no shore.
        let may_have_shore = self.guards.limits || part.may_have_steps(self.model);
        if let Some(fluid) = self.fluid_under(system, row, part).filter(|_| may_have_shore) {
            let on_slope = self.on_slope(&fluid, [&lower, &upper], &step, known);
            (coefficient, change) = (on_slope.coefficient, on_slope.is_shore.select(f64::NAN, change));
            (lower_share, weight) = (on_slope.lower_share, Some(on_slope.weight));
        }
        let (integral, is_slope) = (coefficient * &step, part.is_slope(&system.members()));
        Product { integral, lower_share, is_slope, weight, differences: is_smooth.then_some([change, step]) }
    }

    /// Δf.
    fn step_of(&mut self, part: &Part, axis: Axis, known: &mut Vec<(Expr, Value)>) -> Expr {
        let (model, grid) = (self.model, &self.model.grid);
        let Some(operand) = &part.operand else { return grid.spacing(axis) / model.geometry.metric_term(axis).clone() };
        let wide = self.widened(operand, axis, known);
        let step = self.on_intervals(Linear::staggered(2), wide, axis);
        if !part.is_primitive || !model.problem.is_periodic(axis) {
            return step;
        }
        // A periodic slope may have a primitive that is not periodic, as a tilted channel has.
        let is_last = (grid.end(axis, Side::Upper) - grid.distance(axis, Side::Upper, 1.0)).into();
        let is_last = Expr::combine(&is_last, Binary::Less, Expr::position(axis));
        let [first, last] = Side::BOTH.map(|side| at_wall(operand, grid, axis, side));
        step + self.localized(&is_last.select(last - first, 0.0))
    }

    /// Σ b ∂f at the points, from the `arrays` of [`Imbalance::of_products`]. Each point takes half of the integral on each side.
    pub(super) fn rate_of_products(
        &mut self,
        arrays: &[Value],
        wall @ (_, axis): (usize, Axis),
        continuation: Option<Continuation>,
    ) -> Expr {
        let Some((&integrals, differences)) = arrays.split_first() else { return 0.0.into() };
        let integrals = self.close_source_integrals(integrals, wall, continuation);
        let mut sum = self.stencil(Stencil::Linear(Linear::mean(2)), axis, integrals);
        for &[change, step] in differences.as_chunks().0 {
            let change = self.close_intervals(change, wall, (Parity::Undefined, None));
            let correction = self.builder.apply_stencil(Stencil::ChordCorrection, axis, &[change, step], Place::Points);
            sum = sum + where_finite(correction.expr());
        }
        sum * self.model.geometry.metric_term(axis) / self.model.grid.spacing(axis)
    }

    /// A formula on the intervals, as an array on just those that lie beside a tile's points.
    pub(super) fn without_outer(&mut self, formula: &Expr, axis: Axis) -> Value {
        let all = self.builder.array_at(formula, intervals(axis));
        self.builder.apply_stencil(Stencil::Pick(None), axis, &[all], faces(axis))
    }
}

/// A flux whose quotients share their divisions, and are zero where they would divide by a density of zero.
fn in_vacuum_too(system: &System, flux: &Expr) -> Expr {
    let vanishes =
        |divisor: &Expr| system.density.is_some_and(|density| divisor.depends_on(Variable::field(density.unknown)));
    flux.with_reciprocals().rewrite(&mut |part| match part.outermost() {
        Outermost::Binary(Binary::Divide, _, divisor) if vanishes(divisor) => Some(divisor.select(part, 0.0)),
        _ => None,
    })
}
