//! The flux out through each wall, as the scheme has it.
//!
//! Every divergence is a difference of fluxes on the faces, so its sum over the grid leaves only the flux on each wall. That is
//! the mean of the two faces beside the wall's point, or the data. A Dirichlet wall has neither. Its flux is what balances the
//! half cell of its point: all that comes in through the cell's other faces or from its sources, less what the data store
//! there. So the fluxes, the sources and the change of the integral balance to rounding.

use convolt_expr::forms::where_finite;
use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

use crate::model::{Condition, End, Unknown, is_on_wall};
use crate::program::{Place, Value};
use crate::space::Stage;

impl Stage<'_> {
    /// For each of these unknowns and axes, an array that has on both walls the rate at which the flux drains their points.
    pub(crate) fn outflows(&mut self, wanted: &[(usize, Axis)]) -> Vec<Value> {
        self.is_in_two_point_form = true;
        let sums = Vec::from_iter(self.sums_of_terms().into_iter().map(|(sum, _)| sum));
        let arrays = Vec::from_iter(wanted.iter().map(|&(unknown, axis)| self.outflow(&sums, unknown, axis)));
        self.builder.end_stage(&arrays);
        arrays
    }

    fn outflow(&mut self, sums: &[Expr], unknown: usize, axis: Axis) -> Value {
        let (model, sum) = (self.model, &sums[unknown]);
        let is_held = |axis: Axis| {
            model.on_walls(unknown, 0.0.into(), |(normal, ..), condition| {
                condition.dirichlet_data().filter(|_| normal == axis).map(|_| 1.0.into())
            })
        };
        let given = |axis: Axis| {
            let through = |(side, end): (Side, &End)| {
                let drained = end.choose(&0.0.into(), |condition| match condition {
                    Condition::Flux(data) => Some(model.geometry.drained_by(data, axis)),
                    _ => None,
                });
                Some(is_on_wall(&model.grid, axis, side).select(drained?, 0.0))
            };
            self.walls(unknown, axis).filter_map(through).sum::<Expr>()
        };
        let (mut through, all_given) = (given(axis), model.grid.axes().map(given).sum::<Expr>());
        let differences = Vec::from_iter(self.differences.iter().copied().filter(|own| own.axis == axis));
        for difference in differences {
            // A rate is linear in each of its differences.
            let weight = sum.derivative(Variable::Array(difference.result.0)) * (2.0 / model.grid.spacing(axis));
            if weight.is_zero() {
                continue;
            }
            let faces = self.builder.beside(&difference.faces.expr(), axis, [Place::Along(axis, 1), Place::Points]);
            for side in Side::BOTH {
                let inner = &faces[side.opposite()];
                let flux = is_held(axis).select(inner, (inner + &faces[side]) * 0.5);
                through = through + is_on_wall(&model.grid, axis, side).select(&weight * flux * -side.outward(), 0.0);
            }
        }
        let others = sum.substitute(&|variable| {
            let difference = self.differences.iter().find(|own| variable == Variable::Array(own.result.0))?;
            Some(is_held(difference.axis).select(0.0, variable))
        });
        let surplus = others - all_given - self.stored_by_data(sums, unknown);
        let share = is_held(axis).select(surplus / model.is_imposed(unknown), 0.0);
        let formula = self.at_wall_points(&(through + share));
        self.builder.map(&formula)
    }

    /// The rate at which Dirichlet data change what their points store.
    fn stored_by_data(&self, sums: &[Expr], unknown: usize) -> Expr {
        let model = self.model;
        let change = |data: &Expr| {
            let stored = model.stored_at(unknown, data);
            let through = |other: usize| {
                let in_time = |data: &Expr| where_finite(data.derivative(Variable::Time));
                let free = match model.unknowns[other] {
                    Unknown::Field(_) => &sums[other] / model.capacity(other),
                    Unknown::WaveRate(_) => sums[other].clone(),
                };
                let rate = model.on_walls(other, free, |_, condition| condition.dirichlet_data().map(in_time));
                stored.derivative(Variable::field(other)) * rate
            };
            where_finite(stored.derivative(Variable::Time) + (0..sums.len()).map(through).sum::<Expr>())
        };
        model.on_walls(unknown, 0.0.into(), |_, condition| condition.dirichlet_data().map(change))
    }
}
