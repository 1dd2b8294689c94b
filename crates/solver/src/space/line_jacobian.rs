//! The part A of the Jacobian that couples an unknown to itself along one axis, as tridiagonal matrices.
//!
//! A W-method keeps its order with any A, so second-order diffusion and first-order upwinding serve. A divergence stays one: a
//! change δ of the unknown changes the flux through a face by b δ_below − a δ_above, with a, b ≥ 0. So a solve conserves the
//! integral, and has no zero pivot. A follows the coefficients from point to point. A constant bound on them would freeze the
//! parts of the grid where they are small, and no estimate would notice.
//!
//! Row i of I − γΔt A is (1 + row_sum) δ_i + lower (δ_i − δ_{i−1}) + upper (δ_i − δ_{i+1}). So the `off_diagonals`, lower and
//! upper, are the matrix's entries with their signs changed.

use convolt_expr::forms::{largest, magnitude, positive_part, where_finite};
use convolt_expr::{Expr, Unary, Variable};
use convolt_kernels::{Axis, HALO, Side};

use super::{JacobianBounds, Stage, is_leaf, staggered_operand};
use crate::model::{Role, Term, summands};
use crate::program::{LineMatrix, Place};

/// The [factor for a fourth derivative](Stage::smoothing_matrix) alone keeps a diffusivity k stable while γΔt k is under about
/// 3ℓ². Solving with k as well would cost accuracy, so A takes in only what k has beyond this many times ℓ²/γΔt.
const HELD_BY_SMOOTHING: f64 = 2.5;

/// What a linear solver multiplies the two kinds of term by, to stay stable beside what it leaves explicit.
pub(crate) struct Boosts {
    pub(crate) diffusion: Expr,
    pub(crate) transport: f64,
    /// A diffusivity to add to the unknown's own.
    pub(crate) borrowed: Expr,
    pub(crate) walls: BorrowedWalls,
}

/// What the walls of other fields do to one that borrows their diffusion. Both are rates times γΔt.
pub(crate) struct BorrowedWalls {
    /// Of its loss through their Robin conditions.
    pub(crate) loss: Expr,
    /// Of its relaxation to their Dirichlet data.
    pub(crate) hold: Expr,
}

/// One summand of `scale` times A, at the points.
pub(crate) struct Contribution {
    /// The weight of the neighbour on each side.
    pub(crate) off_diagonals: [Expr; 2],
    /// On the face on each side, b − a, which is the velocity of a uniform δ through it.
    pub(crate) drifts: [Expr; 2],
    /// The same on a wall, if that is open.
    pub(crate) wall_drift: Expr,
    /// For diffusion, what multiplies the slope in the flux on a wall. The wall's point then owns half a cell under any condition.
    pub(crate) wall_slope: Option<Expr>,
    /// Whether it is a divergence, of which nothing passes through a `flux` wall or a pole.
    pub(crate) is_divergence: bool,
    /// Whether the two points beside a face give each other the same weight.
    pub(crate) is_symmetric: bool,
}

impl Stage<'_> {
    /// 1 − `scale` A/`divisor` for an unknown's diffusion and transport along an axis, unless it has neither. In A, each of
    /// the two is multiplied by its boost.
    pub(crate) fn line_matrix(
        &mut self,
        unknown: usize,
        axis: Axis,
        [scale, divisor]: [&Expr; 2],
        boosts: &Boosts,
    ) -> Option<LineMatrix> {
        let equation = &self.model.equations[unknown];
        let (scale, mut parts) = (scale / self.model.grid.spacing(axis), Vec::new());
        for term in &equation.terms {
            if term.role == Role::Divergence(axis) {
                parts.extend(self.diffusive_part(term, unknown, axis, [&scale, &boosts.diffusion]));
            } else if term.role == Role::Flux(axis) {
                parts.push(self.upwind_part(term, (unknown, axis), &(&scale * boosts.transport)));
            }
        }
        parts.extend(self.pointwise_parts((unknown, axis), &scale, boosts));
        if !boosts.borrowed.is_zero() {
            parts.push(self.plain_diffusion(
                &(&boosts.borrowed * &scale * self.model.grid.spacing(axis)),
                unknown,
                axis,
            ));
        }
        let is_absent = parts.iter().flat_map(|part| &part.off_diagonals).all(Expr::is_zero);
        (!is_absent).then(|| self.assembled(&parts, (unknown, axis), [&scale, divisor], Some(&boosts.walls)))
    }

    /// 1 − ∂ℓ²∂ along an axis, if an unknown has a fourth derivative −e ∂⁴u there.
    ///
    /// With T for its inverse, T²(3 − 2T) is 1 − 3ℓ⁴∂⁴ for long waves and 3/(ℓ⁴∂⁴) for short ones. So with
    /// ℓ⁴ = 3 `scale` e, it matches the inverse of 1 + `scale` e ∂⁴ for short waves. Long waves see nine times the true e,
    /// which costs a W-method no order.
    pub(crate) fn smoothing_matrix(
        &mut self,
        unknown: usize,
        axis: Axis,
        [scale, divisor]: [&Expr; 2],
    ) -> Option<LineMatrix> {
        let square = self.smoothing_square(unknown, axis, &(scale / divisor));
        if square.is_zero() {
            return None;
        }
        let part = self.plain_diffusion(&square, unknown, axis);
        Some(self.assembled(&[part], (unknown, axis), [&0.0.into(), &self.model.capacity(unknown)], None))
    }

    /// ∂(ℓ²∂) along an axis, for the `square` ℓ².
    fn plain_diffusion(&mut self, square: &Expr, unknown: usize, axis: Axis) -> Contribution {
        let (grid, geometry) = (&self.model.grid, &self.model.geometry);
        let coordinates = grid.coordinates.along(axis);
        let weight = square * geometry.metric_term(axis) * coordinates.weight(axis) / grid.spacing(axis).powi(2);
        let (on_faces, _) = self.on_faces(&weight, axis, unknown, 2);
        let per_volume = geometry.per_volume(axis, coordinates);
        let weights = self.builder.beside(&on_faces, axis, [Place::Along(axis, 1), Place::Points]);
        let mut part = Contribution::without_drift(weights.map(|weight| weight * per_volume), Some(0.0.into()));
        part.is_symmetric = !per_volume.varies_in_space();
        part
    }

    /// A bound on the rates in the matrices of all unknowns, as a formula of the fields' values. None if it would need
    /// their derivatives.
    pub(crate) fn fastest_line_rate(&self) -> Option<Expr> {
        let (model, bounds) = (self.model, JacobianBounds::new(self.model, 2));
        let of_unknown = |unknown: usize| {
            let crossing = |axis| {
                let speed = &model.transport(unknown, axis).speed * model.geometry.area_over_volume(axis);
                where_finite(speed / model.capacity(unknown)) * (2.0 / model.grid.spacing(axis))
            };
            let [real, _] = bounds.eigenvalues(unknown);
            real + bounds.wall_rate(unknown) + model.grid.axes().map(crossing).sum::<Expr>()
        };
        Some(largest((0..model.unknowns.len()).map(of_unknown))).filter(|rate| rate.order() == 0)
    }

    /// That ℓ² times the capacity, or zero.
    fn smoothing_square(&self, unknown: usize, axis: Axis, scale: &Expr) -> Expr {
        // The wider stencil makes a fourth derivative stiffer, by a factor that rises from 1 for long waves to 1.85 for the
        // shortest. So ℓ⁴ is raised by a factor between those.
        let share = if self.order == 2 { 3.0 } else { 4.5 };
        let coefficient = positive_part(-self.model.equations[unknown].coefficient_along(axis, 4));
        (coefficient * scale * share * self.model.capacity(unknown)).apply(Unary::Sqrt)
    }

    /// For a flux F(u, ∂g(u)), the weight of a point beside a face is ∂F/∂(∂g) on the face times g′(u) at the point, over Δx.
    /// ∂F/∂u is a drift, which both points share.
    fn diffusive_part(
        &mut self,
        term: &Term,
        unknown: usize,
        axis: Axis,
        [scale, boost]: [&Expr; 2],
    ) -> Option<Contribution> {
        let (u, spacing) = (Variable::field(unknown), self.model.grid.spacing(axis));
        let (geometry, metric_term) = (&self.model.geometry, self.model.geometry.metric_term(axis));
        let flux = term.operand.settled() * sign(&term.factor);
        let (mut weights, mut drift) = ([Expr::from(0.0), 0.0.into()], Expr::from(0.0));
        for (leaf, slope) in slopes_by_leaf(&flux).into_iter().filter(|(_, slope)| slope.order() <= 1) {
            if leaf.as_variable() == Some(u) {
                drift = -self.on_faces(&slope, axis, unknown, 2).0;
            }
            let inner = staggered_operand(&leaf, axis).map(|operand| operand.expanded().derivative(u));
            if let Some(inner) = inner.filter(|inner| !inner.is_zero() && inner.order() == 0) {
                let outer = self.on_faces(&(slope * boost * metric_term), axis, unknown, 2).0 / spacing;
                let inner = self.beside_faces(&inner, axis);
                weights = Side::BOTH.map(|side| &weights[side] + &outer * &inner[side]);
            }
        }
        let held = self.smoothing_square(unknown, axis, &(scale * spacing)) * (HELD_BY_SMOOTHING / spacing.powi(2));
        let held = self.on_faces(&(held * metric_term / magnitude(&term.factor)), axis, unknown, 2).0;
        let weights = Side::BOTH.map(|side| (&weights[side] - &drift * (side.outward() / 2.0)) * scale - &held);
        let part = self.part_from_faces(weights, term, axis)?;

        let flux = term.operand.expanded() * &term.factor * geometry.through_wall(axis, term.coordinates) * scale;
        let gradient = Variable::gradient(unknown, axis);
        let [by_value, by_slope] = [u, gradient]
            .map(|variable| Some(flux.derivative(variable)).filter(|slope| slope.order() <= 1).unwrap_or(0.0.into()));
        let has_drift = !part.drifts[0].is_zero();
        Some(Contribution {
            wall_drift: if has_drift { where_finite(-by_value) } else { 0.0.into() },
            wall_slope: Some(positive_part(by_slope.without_means())),
            ..part
        })
    }

    /// The local Lax-Friedrichs flux, in which the two points have the weights (c ± f′(u))/2.
    fn upwind_part(&mut self, term: &Term, (unknown, axis): (usize, Axis), scale: &Expr) -> Contribution {
        let velocity = where_finite(term.operand.derivative(Variable::field(unknown)) * sign(&term.factor));
        let speed = where_finite(&self.model.transport(unknown, axis).speed / magnitude(&term.factor));
        let (velocities, speed) = (self.beside_faces(&velocity, axis), largest(self.beside_faces(&speed, axis)));
        let weights = Side::BOTH.map(|side| (&speed - &velocities[side] * side.outward()) * 0.5 * scale);
        let still = Contribution::without_drift([0.0.into(), 0.0.into()], None);
        let part = self.part_from_faces(weights, term, axis).unwrap_or(still);
        let through_wall = self.model.geometry.through_wall(axis, term.coordinates);
        Contribution { wall_drift: velocity * magnitude(&term.factor) * through_wall * scale, ..part }
    }

    /// From the weights of the points below and above each face, in the flux of a term.
    fn part_from_faces(&mut self, weights: [Expr; 2], term: &Term, axis: Axis) -> Option<Contribution> {
        let factor = &(&term.factor * self.model.geometry.per_volume(axis, term.coordinates));
        let is_even = weights[0].is_same(&weights[1]);
        let [below, above] = weights.map(|weight| positive_part(weight) * term.coordinates.weight(axis));
        if below.is_zero() && above.is_zero() {
            return None;
        }
        let is_symmetric = is_even && !factor.varies_in_space();
        let (places, factor) = ([Place::Along(axis, 1), Place::Points], magnitude(factor));
        let mut on_faces = |weight: Expr| {
            if weight.varies_in_space() { self.builder.map_at(&weight, places[0]).expr() } else { weight }
        };
        let below = on_faces(below);
        let above = if is_even { below.clone() } else { on_faces(above) };
        let drift = if is_even { 0.0.into() } else { &below - &above };
        let [[lower, _], [_, upper], drifts] =
            [below, above, drift].map(|face| self.builder.beside(&face, axis, places));
        let [off_diagonals, drifts] = [[lower, upper], drifts].map(|pair| pair.map(|weight| weight * &factor));
        Some(Contribution {
            drifts,
            is_divergence: true,
            is_symmetric,
            ..Contribution::without_drift(off_diagonals, None)
        })
    }

    /// A formula with no derivative, at the points below and above each face.
    fn beside_faces(&mut self, formula: &Expr, axis: Axis) -> [Expr; 2] {
        let wide = self.on_upwind_arrays(formula, axis);
        self.builder.beside(&wide, axis, [Place::Along(axis, 2 * HALO), Place::Along(axis, 1)])
    }

    /// The second and the first derivative outside any divergence.
    fn pointwise_parts(&mut self, (unknown, axis): (usize, Axis), scale: &Expr, boosts: &Boosts) -> [Contribution; 2] {
        let parts = summands(&self.model.equations[unknown].pointwise().settled());
        let metric_term = self.model.geometry.metric_term(axis);
        let slope = |order: u8| {
            let variable =
                Variable::Field { index: unknown, derivatives: Axis::ALL.map(|each| order * u8::from(each == axis)) };
            let highest = parts.iter().filter(|(_, part)| part.order() == usize::from(order));
            highest.map(|(factor, part)| part.derivative(variable) * *factor).sum::<Expr>() * scale * metric_term
        };
        let diffusivity = positive_part(slope(2) * &boosts.diffusion);
        let weight = &diffusivity * metric_term / self.model.grid.spacing(axis);
        let upwind = Side::BOTH.map(|side| positive_part(slope(1) * (side.outward() * boosts.transport)));
        let central = Contribution::without_drift([weight.clone(), weight], Some(diffusivity));
        [central, Contribution::without_drift(upwind, None)]
    }
}

impl Contribution {
    fn without_drift(off_diagonals: [Expr; 2], wall_slope: Option<Expr>) -> Contribution {
        let is_symmetric = off_diagonals.iter().all(Expr::is_zero)
            || (off_diagonals[0].is_same(&off_diagonals[1]) && !off_diagonals[0].varies_in_space());
        let (drifts, wall_drift) = (Side::BOTH.map(|_| 0.0.into()), 0.0.into());
        Contribution { off_diagonals, drifts, wall_drift, wall_slope, is_divergence: false, is_symmetric }
    }
}

fn sign(factor: &Expr) -> Expr {
    factor.apply(Unary::Sign)
}

/// Each [leaf](is_leaf) of a flux, with the flux's derivative by it.
fn slopes_by_leaf(flux: &Expr) -> Vec<(Expr, Expr)> {
    let mut leaves: Vec<Expr> = Vec::new();
    let numbered = flux.rewrite(&mut |part| {
        let known = leaves.iter().position(|leaf| leaf.is_same(part));
        leaves.extend((is_leaf(part) && known.is_none()).then(|| part.clone()));
        is_leaf(part).then(|| Variable::Array(known.unwrap_or(leaves.len() - 1)).into())
    });
    let slope = |number: usize| {
        let of_leaves = |variable| if let Variable::Array(leaf) = variable { Some(leaves[leaf].clone()) } else { None };
        numbered.derivative(Variable::Array(number)).substitute(&of_leaves)
    };
    leaves.iter().enumerate().map(|(number, leaf)| (leaf.clone(), slope(number))).collect()
}
