//! One evaluation of the right-hand side, at one state and one time. Each array is made once, however many terms use it.

use convolt_expr::{Coordinates, Expr};
use convolt_kernels::{Axis, Linear};

use crate::model::Model;
use crate::program::{Builder, Parameter, Place, Stencil, Value, in_state};

/// The forms in which a stage may hold a formula as an array. Where an unknown is named, its boundary conditions apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Use {
    /// A derivative, at the points.
    Derivative(usize),
    /// The inner operator of a fourth derivative, such as the Δu in Δ(Δu), at the points.
    Nested(usize),
    /// With the ghosts that central stencils need.
    Central(Axis, usize),
    /// With the ghosts that upwind stencils need.
    Upwind(Axis),
    /// A velocity, with its mirror image for ghosts.
    Velocity(Axis),
    /// See [`Stage::roughness`].
    Roughness(Axis),
    /// At the points, by differences that use no boundary condition.
    Output,
}

/// The plain difference of a flux on the faces.
#[derive(Clone, Copy)]
pub(crate) struct Difference {
    pub(crate) axis: Axis,
    pub(crate) faces: Value,
    pub(crate) result: Value,
}

/// The costlier forms of the fluxes that rough fields need.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Guards {
    /// Whether a flow over smooth ground takes the nonlinear weights of WENO, as all other fluxes do from the start.
    pub(crate) uses_weno: bool,
    /// Whether every system dissipates each wave by its own speed, and not only those whose ground or materials are rough.
    pub(crate) splits_waves: bool,
    /// Whether a flow with no divergence takes the means of its fluxes over the faces, so that it has none on the grid either.
    pub(crate) takes_face_means: bool,
    /// Whether fluxes are limited, so that they make no new extremum and keep densities and pressures positive.
    pub(crate) limits: bool,
}

/// The unknowns at one time.
pub(crate) struct Stage<'a> {
    pub(crate) builder: &'a mut Builder,
    pub(crate) model: &'a Model,
    /// Of the central stencils: 2 or 4.
    pub(crate) order: usize,
    pub(crate) guards: Guards,
    /// Whether every divergence is to be one of the `differences`, so that the fluxes through the walls can be read off.
    pub(crate) is_in_two_point_form: bool,
    pub(crate) differences: Vec<Difference>,
    /// The unknowns, and then the stored quantities.
    pub(crate) state: Vec<Value>,
    pub(crate) time: Parameter,
    /// The arrays so far, each with its form and its formula.
    made: Vec<(Use, Expr, Value)>,
}

impl<'a> Stage<'a> {
    /// The stage at the start of the step.
    pub(crate) fn new(builder: &'a mut Builder, model: &'a Model, order: usize, state: &[Value]) -> Stage<'a> {
        let ((guards, is_in_two_point_form, differences, made), time) = (Default::default(), Parameter::Time);
        Stage { builder, model, order, guards, is_in_two_point_form, differences, state: state.to_vec(), time, made }
    }

    /// A temporary stage at another state and time. The arrays that this one has formed are kept.
    pub(crate) fn at(&mut self, state: &[Value], time: Parameter) -> Stage<'_> {
        Stage { time, guards: self.guards, ..Stage::new(self.builder, self.model, self.order, state) }
    }

    /// Makes this the next stage.
    pub(crate) fn move_to(&mut self, state: Vec<Value>, time: Parameter) {
        (self.state, self.time, self.made) = (state, time, Vec::new());
    }

    /// The array that holds a formula in this way. `make` is only asked the first time.
    pub(crate) fn once(&mut self, how: Use, of: &Expr, make: impl FnOnce(&mut Self) -> Value) -> Value {
        if let Some(value) = self.made(how, of) {
            return value;
        }
        let value = make(self);
        self.made.push((how, of.clone(), value));
        value
    }

    pub(crate) fn made(&self, how: Use, of: &Expr) -> Option<Value> {
        self.made.iter().find(|(form, formula, _)| *form == how && formula.is_same(of)).map(|&(.., value)| value)
    }

    /// A stencil along an axis, from an array with ghosts or on the faces to a result at the points.
    pub(crate) fn stencil(&mut self, stencil: Stencil, axis: Axis, input: Value) -> Expr {
        let result = self.builder.apply_stencil(stencil, axis, &[input], Place::Points);
        self.builder.end_box(result).expr()
    }

    /// The divergence of a flux that has been multiplied by the areas of its faces.
    pub(crate) fn net_outflow(&mut self, faces: Value, (axis, coordinates): (Axis, Coordinates)) -> Expr {
        let difference = Linear::staggered(2).scaled(1.0 / self.model.grid.spacing(axis));
        let result = self.builder.apply_stencil(Stencil::Linear(difference), axis, &[faces], Place::Points);
        self.differences.push(Difference { axis, faces, result });
        self.builder.end_box(result).expr() * self.model.geometry.per_volume(axis, coordinates)
    }

    /// A formula with this stage's time and unknowns put in. Derivatives stay as they are.
    pub(crate) fn localized(&self, expr: &Expr) -> Expr {
        in_state(&self.model.geometry.regular_at_centre(expr), &self.time.expr(), &self.state)
    }
}

/// The unknown whose boundary conditions apply to a formula in the equation of the unknown `user`. That is `user` itself,
/// unless the formula has only other unknowns in it. Then it is the first of those.
pub(crate) fn owner(formula: &Expr, user: usize) -> usize {
    if formula.fields().any(|index| index == user) { user } else { formula.fields().next().unwrap_or(user) }
}
