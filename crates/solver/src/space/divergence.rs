//! Central derivatives, in conservation form: ∂F/∂x at a point is a difference of F on the faces between the points.
//!
//! On a face, a derivative along the axis is a staggered difference, a function of position is evaluated there, and
//! anything else is interpolated. What is differenced or interpolated must first be known at the points. So a derivative
//! inside another is an array of its own, and costs one more halo exchange.

use convolt_expr::{Coordinates, Expr, Outermost, Variable};
use convolt_kernels::{Axis, Linear, Side};

use super::{Atom, Composite, Stage, Use, owner, second_derivative};
use crate::model::{Condition, End, Model, as_divergence, summands};
use crate::program::{Place, Stencil, Value};

/// Whether a divergence is a term of its unknown's equation, or stands inside some formula.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Standing {
    /// Its flux through a `flux` wall is zero, since the wall's data stand for the flux of all such terms together.
    Term,
    Inner,
}

/// Whether a formula is a *leaf*, which the scheme must supply as an array: an unknown, one of its derivatives, or the
/// derivative of a formula. Everything above the leaves is pointwise arithmetic.
pub(crate) fn is_leaf(expr: &Expr) -> bool {
    matches!(expr.outermost(), Outermost::Variable(Variable::Field { .. }) | Outermost::Derivative(..))
}

/// Whether a formula is a sum of operators of order two or more, such as a Laplacian. One array serves for all.
fn is_nested_operator(expr: &Expr) -> bool {
    expr.order() > 1 && summands(expr).iter().all(|(_, part)| is_leaf(part) && part.order() > 1)
}

/// The g of a leaf that is ∂g along an axis, if the leaf has an odd order along it. Such a derivative lives on the faces.
pub(crate) fn staggered_operand(leaf: &Expr, axis: Axis) -> Option<Expr> {
    match leaf.outermost() {
        _ if leaf.order_along(axis).is_multiple_of(2) => None,
        Outermost::Derivative(along, Coordinates::Cartesian, operand) => (along == axis).then(|| operand.clone()),
        Outermost::Variable(Variable::Field { index, mut derivatives }) => {
            derivatives[axis] -= 1;
            Some(Variable::Field { index, derivatives }.into())
        }
        _ => None,
    }
}

impl Stage<'_> {
    /// A formula in the equation of `user`, in terms of arrays at the points. Variables that are `kept` stay.
    pub(crate) fn at_points_keeping(&mut self, expr: &Expr, user: usize, kept: &[Variable]) -> Expr {
        let lowered = expr.settled().rewrite(&mut |part| match part.as_variable() {
            Some(variable) if kept.contains(&variable) => Some(part.clone()),
            _ if part.order() == 0 => Some(part.clone()),
            _ => is_leaf(part).then(|| self.derivative(part, owner(part, user)).expr()),
        });
        self.localized(&lowered)
    }

    /// A formula in the equation of `user`, in terms of arrays at the points.
    pub(crate) fn at_points(&mut self, expr: &Expr, user: usize) -> Expr {
        self.at_points_keeping(expr, user, &[])
    }

    /// A leaf of order one or more, at the points.
    fn derivative(&mut self, leaf: &Expr, owner: usize) -> Value {
        self.once(Use::Derivative(owner), leaf, |stage| {
            let Model { grid, geometry, .. } = stage.model;
            let first = Axis::ALL.into_iter().find_map(|axis| Some((axis, staggered_operand(leaf, axis)?)));
            if let Some((axis, operand)) = first.filter(|_| leaf.order() == 1) {
                let (wide, _) = stage.with_central_ghosts(&operand, axis, owner);
                let central = Linear::central(stage.order).scaled(1.0 / grid.spacing(axis));
                let slope = stage.stencil(Stencil::Linear(central), axis, wide) * geometry.metric_term(axis);
                return stage.builder.array(&slope);
            }
            let sum = as_divergence(leaf).into_iter().map(|(axis, coordinates, flux)| {
                stage.divergence(&flux, (axis, coordinates), owner, Standing::Inner)
                    * geometry.inverse_scale(axis, coordinates)
            });
            let sum = sum.sum();
            stage.builder.array(&sum)
        })
    }

    /// A formula in the equation of `user`, with an array at the points for each of its leaves.
    pub(crate) fn composite(&mut self, formula: &Expr, user: usize) -> Composite {
        let mut atoms: Vec<Atom> = Vec::new();
        let expr = formula.rewrite(&mut |part| {
            let owner = owner(part, user);
            let points = match part.as_variable() {
                Some(Variable::Field { index, derivatives: [0, 0, 0] }) => self.state[index],
                _ if is_nested_operator(part) && part.factored().0 == 1.0 => self.nested_operator(part, owner),
                _ => is_leaf(part).then(|| self.derivative(part, owner))?,
            };
            if atoms.iter().all(|atom| atom.points != points) {
                atoms.push(Atom { formula: part.clone(), points, owner });
            }
            Some(points.expr())
        });
        Composite { expr: self.localized(&expr), atoms }
    }

    /// The inner operator of a fourth derivative. Such an equation needs two conditions on a wall. On a Dirichlet wall the
    /// second is that this operator vanishes, as for a simply supported plate.
    fn nested_operator(&mut self, operator: &Expr, owner: usize) -> Value {
        self.once(Use::Nested(owner), operator, |stage| {
            let (sum, array) = (stage.at_points(operator, owner), stage.builder.next_value());
            let across = stage.model.grid.axes().filter(|&axis| operator.order_along(axis) >= 2);
            let closures = stage.where_imposed(array, (owner, across), &0.0.into());
            stage.builder.map_with_closures(&sum, Place::Points, |_| closures)
        })
    }

    /// A formula in the equation of `unknown`, in terms of arrays on the faces along an axis, by stencils of this
    /// `order`. Also returns the formula on the two walls.
    pub(crate) fn on_faces(&mut self, formula: &Expr, axis: Axis, unknown: usize, order: usize) -> (Expr, [Expr; 2]) {
        let (faces, spacing) = (Place::Along(axis, order - 1), self.model.grid.spacing(axis));
        // Each leaf, with its array on the faces and that array's values on the two walls.
        let mut leaves: Vec<(Expr, Value, [Expr; 2])> = Vec::new();
        let has_walls = self.walls(unknown, axis).count() > 0;
        let on_faces = formula.rewrite(&mut |part| {
            let is_interpolated_whole = is_nested_operator(part) && part.order_along(axis).is_multiple_of(2);
            if !(is_leaf(part) || is_interpolated_whole) {
                return None;
            }
            let staggered = staggered_operand(part, axis);
            let metric_term =
                if staggered.is_some() { self.model.geometry.metric_term(axis).clone() } else { 1.0.into() };
            if let Some((_, array, _)) = leaves.iter().find(|(leaf, ..)| leaf.is_same(part)) {
                return Some(array.expr() * metric_term);
            }
            let (wide, composite) = self.with_central_ghosts(staggered.as_ref().unwrap_or(part), axis, unknown);
            let on_walls = Side::BOTH.map(|side| match staggered.is_some() && has_walls {
                true => self.wall_derivative(&composite, axis, side) / &metric_term,
                false => composite.expr.clone(),
            });
            let stencil = staggered.map_or(Linear::mean(order), |_| Linear::staggered(order).scaled(1.0 / spacing));
            let array = self.builder.apply_stencil(Stencil::Linear(stencil), axis, &[wide], faces);
            leaves.push((part.clone(), array, on_walls));
            Some(array.expr() * metric_term)
        });
        let on_walls = Side::BOTH.map(|side| {
            let leaf = |variable| leaves.iter().find(|(_, array, _)| variable == Variable::Array(array.0));
            // A slope on the wall goes with the conductivity on the wall, however thin the layer is that has it.
            on_faces.without_means().substitute(&|variable| Some(leaf(variable)?.2[side].clone()))
        });
        (self.localized(&on_faces), on_walls)
    }

    /// ∂F along an axis, for any formula F, closed by the walls of `unknown`. In curved coordinates it is ∂(wF)/w,
    /// where w is the area of a face.
    pub(crate) fn divergence(
        &mut self,
        operand: &Expr,
        (axis, coordinates): (Axis, Coordinates),
        unknown: usize,
        standing: Standing,
    ) -> Expr {
        let (order, spacing, along) = (self.order, self.model.grid.spacing(axis), (axis, coordinates));
        let operand = operand.settled();
        if self.limiter(&operand, (unknown, axis), standing).is_some()
            || (self.is_in_two_point_form && standing == Standing::Term)
        {
            let flux = self.two_point_flux(&operand, along, unknown, standing);
            return self.net_outflow(flux, along);
        }
        let (factor, operand) = operand.factored();
        if let Some(inner) = self.twice_differentiated(operand, along, unknown, standing) {
            let (wide, _) = self.with_central_ghosts(&inner, axis, unknown);
            let second = second_derivative(self.model, order, unknown).scaled(factor / (spacing * spacing));
            return self.stencil(Stencil::Linear(second), axis, wide);
        }
        let flux = self.central_flux(operand, along, unknown, standing);
        let difference = Linear::staggered(order).scaled(factor / spacing);
        self.stencil(Stencil::Linear(difference), axis, flux) * self.model.geometry.per_volume(axis, coordinates)
    }

    /// The wF of that divergence, on all faces that its difference reads.
    pub(super) fn central_flux(
        &mut self,
        operand: &Expr,
        (axis, coordinates): (Axis, Coordinates),
        unknown: usize,
        standing: Standing,
    ) -> Value {
        let (order, faces, (factor, rest)) = (self.order, Place::Along(axis, self.order - 1), operand.factored());
        if let Some(inner) = self.twice_differentiated(rest, (axis, coordinates), unknown, standing) {
            let (wide, _) = self.with_central_ghosts(&inner, axis, unknown);
            let slope = Linear::staggered(order).scaled(factor / self.model.grid.spacing(axis));
            return self.builder.apply_stencil(Stencil::Linear(slope), axis, &[wide], faces);
        }
        let (on_faces, on_walls) = self.on_faces(&(operand * coordinates.weight(axis)), axis, unknown, order);
        // The arrays on the faces were made for this formula alone, so the closures may write over one of them.
        let flux = self.builder.array_at(&on_faces, faces);
        let closures = self.ghost_fluxes(flux, (rest, &on_walls), (unknown, axis), standing);
        self.builder.apply_closures(flux, closures)
    }

    /// The g of a flux that is just ∂g, if one stencil for ∂²g can replace the two differences. That needs equal cells, and
    /// walls whose conditions the ghost points of g express in full.
    fn twice_differentiated(
        &self,
        flux: &Expr,
        (axis, coordinates): (Axis, Coordinates),
        unknown: usize,
        standing: Standing,
    ) -> Option<Expr> {
        let inner = staggered_operand(flux, axis).filter(|_| is_leaf(flux))?;
        let conditions = |unknown: usize, side: Side| {
            let end = self.model.equations[unknown].end(axis, side);
            end.into_iter().flat_map(End::conditions).map(move |condition| (unknown, condition))
        };
        let is_imposed = |(_, condition): (usize, &Condition)| {
            standing == Standing::Term && inner.order() == 0 && is_leaf(&inner) && condition.dirichlet_data().is_some()
        };
        let is_mirror = |(unknown, condition): (usize, &Condition)| {
            matches!(condition, Condition::Neumann(_)) && !self.confines_data(unknown, axis, condition)
        };
        let has_ghosts = |side: Side| {
            conditions(unknown, side).all(is_imposed)
                || conditions(unknown, side).chain(conditions(owner(&inner, unknown), side)).all(is_mirror)
        };
        let is_plain = self.model.grid.is_plain() && coordinates == Coordinates::Cartesian;
        (is_plain && Side::BOTH.into_iter().all(has_ghosts)).then_some(inner)
    }
}
