//! Estimates of the Jacobian's largest eigenvalues, from frozen coefficients and the shortest waves of the grid.
//!
//! They bound the step of an explicit method. An error estimate alone would find the same limit, but only by letting noise
//! grow to the tolerance, and not at all where the allowance for a shock hides the noise.

use convolt_expr::forms::{magnitude, where_finite};
use convolt_expr::{Expr, Unary, Variable};
use convolt_kernels::{Axis, Linear};

use super::second_derivative;
use crate::model::{Condition, Model, Role, Unknown, mean_beside, summands};

/// Magnitudes of the Jacobian's entries, as formulas with first derivatives at most. The unknowns' own upwind
/// terms are left out, since their speeds stand for them.
pub(crate) struct JacobianBounds<'a> {
    model: &'a Model,
    order: usize,
    /// Per unknown, through its own derivatives of even order, which give real eigenvalues, and of odd order, which give imaginary ones.
    diagonal: Vec<[Expr; 2]>,
    /// By row and column: through derivatives of the other unknowns, and through the reactions.
    derivatives: Vec<Vec<Expr>>,
    values: Vec<Vec<Expr>>,
}

impl<'a> JacobianBounds<'a> {
    pub(crate) fn new(model: &'a Model, order: usize) -> JacobianBounds<'a> {
        let (count, zero) = (model.equations.len(), Expr::from(0.0));
        let entry = |i, j| where_finite(magnitude(&(model.reactions.entry(i, j) / model.capacity(i))));
        let values = (0..count).map(|i| (0..count).map(|j| entry(i, j)).collect());
        let (diagonal, derivatives) =
            (vec![[zero.clone(), zero.clone()]; count], vec![vec![zero.clone(); count]; count]);
        let mut bounds = JacobianBounds { model, order, diagonal, derivatives, values: values.collect() };
        for equation in &model.equations {
            let (row, per_capacity) = (equation.field, 1.0 / model.capacity(equation.field));
            bounds.add(row, &equation.pointwise(), &per_capacity, None);
            // The reactions leave out what is chosen against a derivative, as the penalty in max(u_xx, k(g − u)) is.
            let penalty = Some(model.branching(row).steepest(Variable::field(row))).filter(|own| own.order() <= 1);
            bounds.diagonal[row][0] =
                &bounds.diagonal[row][0] + where_finite(penalty.unwrap_or(zero.clone()) * &per_capacity);
            for term in equation.terms.iter().filter(|term| matches!(term.role, Role::Divergence(_))) {
                bounds.add(row, &term.operand, &(&term.factor * &per_capacity), term.role.axis());
            }
        }
        bounds
    }

    /// Adds `factor` times `operand`, or times its derivative along an `outer` axis.
    fn add(&mut self, row: usize, operand: &Expr, factor: &Expr, outer: Option<Axis>) {
        let (operand, Model { grid, geometry, .. }) = (operand.expanded(), self.model);
        for &variable in operand.variables() {
            let Variable::Field { index, derivatives } = variable else { continue };
            let orders = Axis::ALL.map(|axis| derivatives[axis] + u8::from(outer == Some(axis)));
            let (order, mut inner) = (orders.iter().sum::<u8>(), operand.derivative(variable));
            // A point that is on a flat branch now may take the other within the step.
            if outer.is_none() && operand.has_branch_of_order(2) {
                inner = operand.steepest(variable);
            }
            // Beside an interface, a point's small heat capacity can meet the next layer's large conductivity.
            // So the conductivity is taken on the point's two faces.
            if let Some(axis) = outer.filter(|_| factor.varies_in_space() || inner.has_mean()) {
                inner = mean_beside(&magnitude(&inner), grid, axis, 0.5, 0.5);
            }
            let coefficient = inner * factor;
            // A coefficient that has higher derivatives in it multiplies a lower one, which adds little stiffness. The error
            // estimate is left to handle that.
            let most_inside = usize::from(derivatives != [0; 3]);
            // Nothing in a wave's equation is upwinded, so no speed stands for a first derivative of its u_t.
            let is_upwinded = index == row && order == 1 && matches!(self.model.unknowns[row], Unknown::Field(_));
            if coefficient.order() > most_inside || is_upwinded {
                continue;
            }
            let gain: f64 = grid.axes().map(|axis| self.largest_gain(row, axis, orders[axis].into())).product();
            let mut metric = outer.map_or(1.0.into(), |axis| geometry.area_over_volume(axis).clone());
            for axis in grid.axes() {
                metric = metric * geometry.metric_term(axis).pow(f64::from(derivatives[axis]));
            }
            let size = where_finite(magnitude(&coefficient)) * metric * gain;
            let entry = match order {
                0 => continue,
                _ if index == row => &mut self.diagonal[row][usize::from(order % 2)],
                _ => &mut self.derivatives[row][index],
            };
            *entry = &*entry + size;
        }
    }

    /// Estimates of the largest eigenvalue that derivatives give an unknown: along the real and the imaginary axis.
    /// A pair of unknowns that drive each other has the eigenvalues ±√(J_ij J_ji), whatever their units.
    pub(crate) fn eigenvalues(&self, row: usize) -> [Expr; 2] {
        let (derivatives, values) = (&self.derivatives, &self.values);
        let cycle = |j: usize| {
            &derivatives[row][j] * (&derivatives[j][row] + &values[j][row]) + &values[row][j] * &derivatives[j][row]
        };
        let [real, imaginary] = self.diagonal[row].clone();
        [real, imaginary + (self.others(row).map(cycle).sum::<Expr>() + self.between_waves(row)).apply(Unary::Sqrt)]
    }

    /// What other waves add to the squared frequency of the wave whose u_t is this unknown. Two waves that drive each
    /// other make a cycle of four unknowns, which no pair shows.
    fn between_waves(&self, row: usize) -> Expr {
        let Unknown::WaveRate(own) = self.model.unknowns[row] else { return 0.0.into() };
        let through = |j: usize| {
            let Unknown::WaveRate(other) = self.model.unknowns[j] else { return None };
            Some((&self.derivatives[row][other] * &self.derivatives[j][own]).apply(Unary::Sqrt))
        };
        self.others(row).filter_map(through).sum()
    }

    /// The same for the terms without derivatives.
    pub(crate) fn reaction_rate(&self, row: usize) -> Expr {
        let cycles = self.others(row).map(|j| &self.values[row][j] * &self.values[j][row]);
        &self.values[row][row] + cycles.sum::<Expr>().apply(Unary::Sqrt)
    }

    /// The rate at which a wall whose data use an unknown pulls that unknown toward them. It is zero off the walls.
    pub(crate) fn wall_rate(&self, row: usize) -> Expr {
        let (model, equation) = (self.model, &self.model.equations[row]);
        model.on_walls(row, 0.0.into(), |(axis, ..), condition| {
            let diffusivity =
                || Some(equation.coefficient_along(axis, 2)).filter(|k| k.order() <= 1).unwrap_or(0.0.into());
            let weight = match condition {
                Condition::Neumann(data) => {
                    data.derivative(Variable::field(row)) * diffusivity() * model.geometry.area_over_volume(axis)
                }
                Condition::Flux(data) => data.derivative(Variable::field(row)) * model.geometry.flux_data_factor(axis),
                Condition::Dirichlet(_) | Condition::Outflow => return None,
            };
            Some(where_finite(magnitude(&(weight / model.capacity(row)))) * (2.0 / model.grid.spacing(axis)))
        })
    }

    /// |J_ii| of the reactions.
    pub(crate) fn own_reaction_rate(&self, row: usize) -> &Expr {
        &self.values[row][row]
    }

    /// The sum of the magnitudes of a rate's terms, which its rounding error is proportional to. It includes what the rounding
    /// errors of other unknowns bring in through the reactions within a `step`.
    pub(crate) fn cancelling_size(&self, row: usize, step: &Expr) -> Expr {
        let passed_on = self.others(row).map(|j| &self.values[row][j] * step * self.size_of_parts(j));
        self.size_of_parts(row) + passed_on.sum::<Expr>()
    }

    fn size_of_parts(&self, row: usize) -> Expr {
        let (equation, Model { grid, geometry, .. }) = (&self.model.equations[row], self.model);
        // Errors in proportion to the unknown itself are far below any tolerance.
        let is_foreign = |part: &Expr| part.order() == 0 && !(part.has_fields() && part.fields().all(|j| j == row));
        let sources = summands(&equation.pointwise()).into_iter().map(|(factor, part)| part * factor);
        let fluxes = equation.terms.iter().filter_map(|term| {
            let axis = term.role.axis()?;
            Some(&term.operand * &term.factor * geometry.area_over_volume(axis) / grid.spacing(axis))
        });
        let parts = sources.chain(fluxes).filter(is_foreign).map(|part| magnitude(&part));
        let entries =
            self.others(row).map(|j| (&self.derivatives[row][j] + &self.values[row][j]) * magnitude(&Expr::field(j)));
        parts.sum::<Expr>() + entries.sum::<Expr>() * self.model.capacity(row)
    }

    /// The largest magnitude of the symbol of the stencil for a derivative of this order, in an unknown's rate.
    fn largest_gain(&self, unknown: usize, axis: Axis, order: i32) -> f64 {
        let (staggered, mean) = (Linear::staggered(self.order), Linear::mean(self.order));
        let angles = (0..=64).map(|step| std::f64::consts::PI * f64::from(step) / 64.0);
        let gains = angles.map(|angle| staggered.gain(angle).powi(order) * mean.gain(angle).powi(order % 2));
        let second = second_derivative(self.model, self.order, unknown);
        let in_one_go = if order % 2 == 0 { second.shortest_gain().powi(order / 2) } else { 0.0 };
        gains.fold(in_one_go, f64::max) / self.model.grid.spacing(axis).powi(order)
    }

    fn others(&self, row: usize) -> impl Iterator<Item = usize> + use<> {
        (0..self.diagonal.len()).filter(move |&j| j != row)
    }
}
