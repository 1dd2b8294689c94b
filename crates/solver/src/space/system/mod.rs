//! The fluxes of a system, in the form of f-waves (Bale, LeVeque, Mitran and Rossmanith, SIAM J. Sci. Comput. 24, 2002).
//!
//! On each *interval* between two points, the *imbalance* is Z = Δf − ∫s dx. It splits into the *fluctuations* (Z ± D)/2,
//! which go to the right and to the left, where the *dissipation* is D = sign(J) Z. WENO reconstructions of the fluctuations
//! then raise the order to 5. A state with Z = 0 has no dissipation and no rate, however rough it is: a lake at rest over
//! any bed, or a uniform pressure across any materials.
//!
//! `imbalance` forms Z, `dissipation` forms D, and `positivity` limits the result.

mod dissipation;
mod imbalance;
mod positivity;

use convolt_expr::{Coordinates, Expr};
use convolt_kernels::{Axis, HALO, Linear, Reconstruction, Side};

use self::imbalance::Imbalance;
use super::Stage;
use super::walls::{Continuation, Parity};
use crate::model::{Row, System};
use crate::program::{Place, Stencil, Value};

/// How many intervals lie beyond each end of a tile.
const OUTER: usize = HALO;

/// The place of the speeds among the inputs of a row's stencil, after the imbalance, the dissipation and the jumps.
const SPEEDS: usize = 3;

/// The intervals between a tile's points and ghosts.
fn intervals(axis: Axis) -> Place {
    Place::Along(axis, 2 * OUTER - 1)
}

/// The faces of a tile's points.
fn faces(axis: Axis) -> Place {
    Place::Along(axis, 1)
}

impl Stage<'_> {
    /// What a system adds to the rate of each of its rows.
    pub(crate) fn system_rates(&mut self, system: &System) -> Vec<Expr> {
        let (axis, mut wide) = (system.axis, self.wide_fluxes(system));
        let imbalances = Vec::from_iter(system.rows.iter().map(|row| self.imbalance(system, row, &mut wide)));
        let z = Vec::from_iter(imbalances.iter().map(Imbalance::total));
        let dissipation = self.dissipation(system, &z, &mut wide);
        let continuation = system.density.and_then(|density| {
            let row = system.row_of(density.momentum)?;
            self.continuation((density.momentum, axis), [&z[row], &imbalances[row].sources()])
        });

        let mut columns = vec![z, dissipation.of_waves];
        columns.extend(dissipation.of_contacts.into_iter().flat_map(|(jumps, speeds)| [jumps, speeds]));
        let mut formulas: Vec<Expr> = Vec::new();
        for (number, column) in columns.iter().enumerate() {
            // The rows share their speeds as a rule, and each array gets closures of its own otherwise.
            let is_new = |row: &usize| number != SPEEDS || *row == 0 || !column[*row].is_same(&column[row - 1]);
            formulas.extend((0..column.len()).filter(is_new).map(|row| column[row].clone()));
        }
        let mut arrays = self.builder.map_together(&formulas, intervals(axis)).into_iter();
        let mut inputs: Vec<Vec<Value>> = vec![Vec::new(); system.rows.len()];
        for ((number, column), parity) in columns.iter().enumerate().zip(Parity::OF_INPUTS) {
            for (index, row) in system.rows.iter().enumerate() {
                let array = match number == SPEEDS && index > 0 && column[index].is_same(&column[index - 1]) {
                    true => inputs[index - 1][number],
                    false => {
                        let array = arrays.next().expect("there is one for each new formula");
                        self.close_intervals(array, (row.unknown, axis), (parity, continuation))
                    }
                };
                inputs[index].push(array);
            }
        }

        let stencil = Stencil::FluctuationFlux(Reconstruction::new(self.model.uses_weno(), false));
        let of_row = |inputs: &Vec<Value>| self.builder.apply_stencil(stencil, axis, inputs, faces(axis)).expr();
        let mut excesses = Vec::from_iter(inputs.iter().map(of_row));
        if self.guards.limits {
            let z = Vec::from_iter(inputs.iter().map(|inputs| inputs[0]));
            excesses = self.keep_positive(system, (&z, &imbalances), excesses, &mut wide);
        }
        let rows = system.rows.iter().zip(&imbalances).zip(excesses);
        rows.map(|((row, imbalance), excess)| self.row_rate((row, axis), imbalance, excess, continuation)).collect()
    }

    /// `excess` is what the row's numerical flux has beyond the mean of its fluxes.
    fn row_rate(
        &mut self,
        (row, axis): (&Row, Axis),
        imbalance: &Imbalance,
        excess: Expr,
        continuation: Option<Continuation>,
    ) -> Expr {
        let (wall, fluxes) = ((row.unknown, axis), &imbalance.fluxes);
        let curved = fluxes.iter().map(|flux| flux.coordinates).find(|&own| own != Coordinates::Cartesian);
        let main = curved.unwrap_or(Coordinates::Cartesian);
        let carrier =
            fluxes.iter().position(|flux| flux.coordinates == main && flux.coefficient.as_constant() == Some(1.0));
        let mut sum = Expr::from(0.0);
        for (number, flux) in fluxes.iter().enumerate() {
            let mean = self.builder.apply_stencil(Stencil::Linear(Linear::mean(2)), axis, &[flux.wide], faces(axis));
            let total = mean.expr() + if carrier == Some(number) { excess.clone() } else { 0.0.into() };
            let closed = self.close_system_flux([&total, &flux.wide.at_depth(HALO)], flux.coordinates, wall);
            sum = sum + self.localized(&flux.coefficient) * self.net_outflow(closed, (axis, flux.coordinates));
        }
        if carrier.is_none() {
            let closed = self.close_system_flux([&excess, &0.0.into()], main, wall);
            sum = sum + self.net_outflow(closed, (axis, main));
        }
        -self.localized(&row.factor) * (sum + self.rate_of_products(imbalance, wall, continuation))
    }

    /// A formula with no derivative, on the points and the ghosts along an axis. `known` has those that have been made.
    fn widened(&mut self, formula: &Expr, axis: Axis, known: &mut Vec<(Expr, Value)>) -> Value {
        if let Some((_, array)) = known.iter().find(|(other, _)| other.is_same(formula)) {
            return *array;
        }
        let in_arrays = self.on_upwind_arrays(formula, axis);
        known.push((formula.clone(), self.builder.array_at(&in_arrays, Place::Along(axis, 2 * HALO))));
        known[known.len() - 1].1
    }

    /// A formula at the two points beside each entry of a `place`.
    fn either_side(
        &mut self,
        formula: &Expr,
        (axis, place): (Axis, Place),
        known: &mut Vec<(Expr, Value)>,
    ) -> [Expr; 2] {
        if !formula.varies_in_space() {
            return Side::BOTH.map(|_| self.localized(formula));
        }
        let wide = self.widened(formula, axis, known);
        self.builder.beside(&wide.expr(), axis, [Place::Along(axis, 2 * HALO), place])
    }

    /// A linear stencil from the points to the intervals.
    fn on_intervals(&mut self, linear: Linear, wide: Value, axis: Axis) -> Expr {
        self.builder.apply_stencil(Stencil::Linear(linear), axis, &[wide], intervals(axis)).expr()
    }
}
