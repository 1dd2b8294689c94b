//! Formulas of the fields and their derivatives at the points, for outputs.
//!
//! Across a jump of a conductivity k, the gradient jumps and the flux k∇u does not. So such a flux is formed on the faces,
//! as the scheme forms it, and then averaged to the points.

use convolt_expr::{Expr, Outermost, Variable};
use convolt_kernels::{Axis, Linear, Side};

use super::{Stage, Use};
use crate::program::{Place, Stencil, Value, WallClosure};

impl Stage<'_> {
    /// A formula of the unknowns, as an array.
    pub(crate) fn derived(&mut self, formula: &Expr) -> Value {
        let in_arrays = formula.rewrite(&mut |part| {
            if part.order() == 0 {
                return Some(part.clone());
            }
            if let Some((axis, flux)) = self.model.conducted(part) {
                return Some(self.once(Use::Output, part, |stage| stage.flux_at_points(&flux, axis)).expr());
            }
            match part.outermost() {
                Outermost::Variable(Variable::Field { index, derivatives }) => {
                    let along = |stage: &mut Stage<'_>| {
                        let axes = Axis::ALL.into_iter().filter(|&axis| derivatives[axis] > 0);
                        axes.fold(stage.state[index], |array, axis| {
                            stage.free_derivative(array, axis, derivatives[axis].into())
                        })
                    };
                    Some(self.once(Use::Output, part, along).expr())
                }
                Outermost::Derivative(axis, _, operand) => Some(match part.by_product_rule() {
                    _ if !part.has_jump() => self.derived(&part.expanded()).expr(),
                    Some(plain) => self.derived(&plain).expr(),
                    None => {
                        let operand = self.derived(operand);
                        self.free_derivative(operand, axis, 1).expr()
                    }
                }),
                _ => None,
            }
        });
        let localized = self.localized(&in_arrays);
        self.builder.array(&localized)
    }

    /// From a flux whose only derivatives are the unknowns' first ones along the axis.
    fn flux_at_points(&mut self, flux: &Expr, axis: Axis) -> Value {
        let (model, faces) = (self.model, Place::Along(axis, 1));
        let on_faces = flux.rewrite(&mut |part| {
            let Variable::Field { index, derivatives } = part.as_variable()? else { return None };
            let (linear, metric_term) = match derivatives[axis] {
                0 => (Linear::mean(2), &1.0.into()),
                _ => (Linear::staggered(2).scaled(1.0 / model.grid.spacing(axis)), model.geometry.metric_term(axis)),
            };
            let wide = self.builder.fill_ghosts(self.state[index], axis);
            Some(self.builder.apply_stencil(Stencil::Linear(linear), axis, &[wide], faces).expr() * metric_term)
        });
        let on_faces = self.builder.map_at(&self.localized(&on_faces), faces);
        let mean = self.stencil(Stencil::Linear(Linear::mean(2)), axis, on_faces);
        let extrapolated = |side: Side| {
            let [near, far] = [0.5, 1.5].map(|cells| model.grid.depth(axis, side, cells));
            let formula = on_faces.at_depth(1) + (on_faces.at_depth(1) - on_faces.at_depth(2)) * (near / (far - near));
            WallClosure { axis, side, depth: 0, formula }
        };
        let closures = Side::BOTH.into_iter().filter(|_| !model.problem.is_periodic(axis)).map(extrapolated).collect();
        self.builder.map_with_closures(&mean, Place::Points, |_| closures)
    }
}
