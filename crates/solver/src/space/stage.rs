//! One evaluation of the right-hand side, at one state and one time. Each array is made once, however many terms use it.

use convolt_expr::Expr;
use convolt_kernels::Axis;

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
    /// A speed, with its mirror image for ghosts.
    Speed(Axis),
}

/// The unknowns at one time.
pub(crate) struct Stage<'a> {
    pub(crate) builder: &'a mut Builder,
    pub(crate) model: &'a Model,
    /// Of the central stencils: 2 or 4.
    pub(crate) order: usize,
    /// The unknowns, and then the stored quantities.
    pub(crate) state: Vec<Value>,
    pub(crate) time: Parameter,
    /// The arrays so far, each with its form and its formula.
    made: Vec<(Use, Expr, Value)>,
}

impl<'a> Stage<'a> {
    /// The stage at the start of the step.
    pub(crate) fn new(builder: &'a mut Builder, model: &'a Model, order: usize, state: &[Value]) -> Stage<'a> {
        Stage { builder, model, order, state: state.to_vec(), time: Parameter::Time, made: Vec::new() }
    }

    /// A temporary stage at another state and time. The arrays that this one has formed are kept.
    pub(crate) fn at(&mut self, state: &[Value], time: Parameter) -> Stage<'_> {
        Stage { time, ..Stage::new(self.builder, self.model, self.order, state) }
    }

    /// Makes this the next stage.
    pub(crate) fn move_to(&mut self, state: Vec<Value>, time: Parameter) {
        (self.state, self.time, self.made) = (state, time, Vec::new());
    }

    /// The array that holds a formula in this way. `make` is only asked the first time.
    pub(crate) fn once(&mut self, how: Use, of: &Expr, make: impl FnOnce(&mut Self) -> Value) -> Value {
        if let Some(&(.., value)) = self.made.iter().find(|(form, formula, _)| *form == how && formula.is_same(of)) {
            return value;
        }
        let value = make(self);
        self.made.push((how, of.clone(), value));
        value
    }

    /// A stencil along an axis, from an array with ghosts or on the faces to a result at the points.
    pub(crate) fn stencil(&mut self, stencil: Stencil, axis: Axis, input: Value) -> Expr {
        let result = self.builder.apply_stencil(stencil, axis, &[input], Place::Points);
        self.builder.end_box(result).expr()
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
