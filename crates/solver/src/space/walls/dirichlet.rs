//! Imposing Dirichlet data.

use convolt_expr::forms::{is_of_position, replaced};
use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

use crate::model::{Condition, End, Equation, imposed_values};
use crate::program::{Parameter, Place, Value, WallClosure, in_state};
use crate::space::Stage;

/// The walls on which to impose them.
#[derive(Clone, Copy)]
pub(crate) enum Dirichlet {
    All,
    /// Those whose data or regions are only known once the fields are.
    Dependent,
    /// All, unless no wall of any unknown ever changes.
    UnlessAtRest,
}

impl Stage<'_> {
    /// The state in which what a step advances has these `values`, but within the bounds, and with the data at a time on
    /// some `walls`.
    pub(crate) fn constrain(&mut self, values: &[Expr], time: Parameter, walls: Dirichlet) -> Vec<Value> {
        let guesses = Vec::from_iter(self.state.iter().map(|array| array.expr()));
        self.constrain_from([values, values, &guesses], time, walls)
    }

    /// The same, where the unknowns are found from other values than those that are `stored`, each with a guess.
    pub(crate) fn constrain_from(
        &mut self,
        [stored, values, guesses]: [&[Expr]; 3],
        time: Parameter,
        walls: Dirichlet,
    ) -> Vec<Value> {
        let unknowns = self.recovered(values, guesses, time);
        let mut state = self.with_data(&unknowns, time, walls);
        for field in self.model.problem.storing() {
            let on_walls = self.model.stored_at(field, &Expr::field(field));
            let inside = self.model.is_imposed(field).select(on_walls, self.bounded(field, &stored[field]));
            let value = Parameter::Step.expr().select(in_state(&inside, &time.expr(), &state), &stored[field]);
            state.push(self.builder.map(&value));
        }
        state
    }

    fn with_data(&mut self, values: &[Expr], time: Parameter, walls: Dirichlet) -> Vec<Value> {
        let equations = &self.model.equations;
        let is_chosen = |end: &End| match walls {
            Dirichlet::All => true,
            Dirichlet::Dependent => !end.imposes_known_values(),
            Dirichlet::UnlessAtRest => {
                !equations.iter().flat_map(Equation::all_ends).flat_map(|(.., end)| end.formulas()).all(is_of_position)
            }
        };
        let closures = |unknown: usize, array: Value| {
            let closure = |(axis, side, data): (_, _, Expr)| {
                let data = data.substitute(&|variable| match variable {
                    Variable::Time => Some(time.expr()),
                    Variable::Field { index, .. } if index == unknown => Some(array.expr()),
                    Variable::Field { index, .. } => Some(values[index].clone()),
                    _ => None,
                });
                // A step of length zero must give the state back.
                let formula = Parameter::Step.expr().select(data, array.expr());
                is_chosen(equations[unknown].end(axis, side)?).then_some(WallClosure { axis, side, depth: 0, formula })
            };
            imposed_values(equations, unknown)
                .into_iter()
                .filter(|own| own.2.order() == 0)
                .filter_map(closure)
                .collect()
        };
        let array =
            |(unknown, value)| self.builder.map_with_closures(value, Place::Points, |array| closures(unknown, array));
        let state = Vec::from_iter(values.iter().enumerate().map(array));
        self.at(&state, time).with_data_of_gradients()
    }

    /// This stage's state with the Dirichlet data that use gradients, which must wait until the fields are arrays.
    fn with_data_of_gradients(&mut self) -> Vec<Value> {
        let mut state = self.state.clone();
        for (unknown, array) in state.iter_mut().enumerate() {
            let walls = Vec::from_iter(
                imposed_values(&self.model.equations, unknown).into_iter().filter(|own| own.2.order() > 0),
            );
            if walls.is_empty() {
                continue;
            }
            self.form_wall_gradients();
            let copy = self.builder.map(&array.expr());
            let closure = |(axis, side, data): &(Axis, Side, Expr)| {
                let data = self.on_wall(&replaced(data, Variable::field(unknown), &copy.expr()), *axis, *side);
                WallClosure {
                    axis: *axis,
                    side: *side,
                    depth: 0,
                    formula: Parameter::Step.expr().select(data, copy.expr()),
                }
            };
            let closures = walls.iter().map(closure).collect();
            *array = self.builder.apply_closures(copy, closures);
        }
        state
    }

    /// A formula of arrays, but zero wherever an unknown is imposed.
    pub(crate) fn where_free(&self, formula: Expr, unknown: usize) -> Expr {
        self.localized(&self.model.is_imposed(unknown)).select(0.0, formula)
    }

    /// A formula of arrays as an array, but with another `value` wherever an unknown is imposed.
    pub(crate) fn unless_imposed(&mut self, formula: &Expr, unknown: usize, value: &Expr) -> Value {
        let closures = self.where_imposed(self.builder.next_value(), (unknown, self.model.grid.axes()), value);
        self.builder.map_with_closures(formula, Place::Points, |_| closures)
    }

    /// Writes a `value` over an array on an unknown's Dirichlet walls across some axes.
    pub(crate) fn where_imposed(
        &self,
        array: Value,
        (unknown, axes): (usize, impl Iterator<Item = Axis>),
        value: &Expr,
    ) -> Vec<WallClosure> {
        let imposed = |_, condition: &Condition| condition.dirichlet_data().map(|_| value.clone());
        axes.flat_map(|axis| self.closures(array, (unknown, axis), 0, imposed)).collect()
    }
}
