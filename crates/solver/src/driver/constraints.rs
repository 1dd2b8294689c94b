//! Making fields that no step has made agree with their storages and their bounds.

use convolt_expr::forms::{is_finite, largest, magnitude};
use convolt_expr::{Binary, Expr};

use super::Solver;
use crate::execution::Fault;
use crate::problem::{Error, ProblemError};
use crate::program::Value;
use crate::space::Defect;

/// A storage is checked at this many values across the range of its field.
const SAMPLES: u32 = 32;

/// A field that is found from its stored quantity is off by less than this share of itself.
const ROUNDING: f64 = 1e-13;

impl Solver {
    /// Sets each stored quantity from the fields.
    pub(crate) fn fill_stored(&self) {
        for field in self.model.problem.storing() {
            let law = self.model.stored_at(field, &Expr::field(field));
            self.execution.fill(self.model.advanced_slot(field), &self.at_present(&law));
        }
    }

    /// Moves each field into its bounds.
    pub(crate) fn apply_bounds(&self) {
        for field in self.model.recovery_groups().concat().into_iter().filter(|&field| self.model.is_bounded(field)) {
            self.assign(field, &self.model.within_bounds(field, &Expr::field(field), Expr::clone));
        }
    }

    /// *Collective.* Checks the storages and the bounds, and brings the stored quantities up to date. One that fits its field
    /// stays, since a point at a jump of the storage can hold any share of the jump.
    pub(crate) fn accept_constraints(&self) -> Result<(), Error> {
        let model = &*self.model;
        for field in (0..model.problem.fields.len()).filter(|&field| model.is_constrained(field)) {
            let (u, of_field) = (Expr::field(field), &model.problem.fields[field]);
            for (key, formula) in of_field.constraints() {
                let is_undefined = 1.0 - formula.combine(Binary::Equal, formula);
                let is_undefined = if key == "storage" { 1.0 - is_finite(formula) } else { is_undefined };
                if let Some(place) = self.first_place(&is_undefined) {
                    return Err(ProblemError::new(
                        of_field.key(key),
                        format!("is not finite at {place}; give it a value there"),
                    )
                    .into());
                }
            }
            if let Some(place) = self.first_place(&model.bounds_cross(field)) {
                return Err(self.defect_error(field, Defect::CrossingBounds, &place, self.clock.time));
            }
            let Some(law) = model.storage(field) else { continue };
            let [top, bottom] = [1.0, -1.0].map(|sign| sign * self.execution.maximum(Value(field).expr() * sign));
            let at =
                |k: u32| model.stored_at(field, &(bottom + (top - bottom) * f64::from(k) / f64::from(SAMPLES)).into());
            let falls = (0..SAMPLES).map(|k| at(k + 1).combine(Binary::Less, at(k) - magnitude(&at(k)) * ROUNDING));
            if let Some(place) =
                self.first_place(&largest(falls.chain([model.capacity(field).combine(Binary::Less, 0.0)])))
            {
                return Err(self.defect_error(field, Defect::FallingStorage, &place, self.clock.time));
            }
            let (slot, margin) = (model.advanced_slot(field), magnitude(&u) * ROUNDING + convolt_kernels::NEGLIGIBLE);
            let [least, most] = [-1.0, 1.0].map(|side| model.stored_at(field, &(&u + &margin * side)));
            let stored = Value(slot).expr();
            let fits = least.combine(Binary::LessOrEqual, &stored) * stored.combine(Binary::LessOrEqual, most);
            self.assign(slot, &fits.select(stored, law));
        }
        Ok(())
    }

    /// The error for a defect of a field that shows at a place and a time.
    pub(crate) fn defect_error(&self, field: usize, defect: Defect, place: &str, time: f64) -> Error {
        let of_field = &self.model.problem.fields[field];
        let name = &of_field.name;
        let (key, message) = match defect {
            Defect::CrossingBounds => (
                "at_least",
                format!(
                    "is above `at_most` at {place} and t = {time:.6e}, so `{name}` has no value there; keep them in order"
                ),
            ),
            Defect::FallingStorage => (
                "storage",
                format!(
                    "falls as `{name}` rises, at {place} and t = {time:.6e}, which makes the problem ill posed; check its \
                     signs, and that of any latent heat"
                ),
            ),
            Defect::LevelStorage => (
                "storage",
                format!(
                    "is level at {place} and t = {time:.6e}, so it does not tell `{name}` there; add a small \
                     compressibility, as in \"… + 1e-6*{name}\""
                ),
            ),
        };
        ProblemError::new(of_field.key(key), message).into()
    }

    /// An array that holds a rate. It is free until the initial evaluation, which follows any change of the fields.
    fn spare_slot(&self) -> usize {
        self.model.state_size()
    }

    /// Sets an array of the state to a formula that may use it.
    fn assign(&self, slot: usize, formula: &Expr) {
        self.execution.fill(self.spare_slot(), &self.at_present(formula));
        self.execution.fill(slot, &Value(self.spare_slot()).expr());
    }

    /// *Collective.* The first point at which a formula is not zero.
    fn first_place(&self, formula: &Expr) -> Option<String> {
        let spare = self.spare_slot();
        self.execution.fill(spare, &self.at_present(&formula.select(f64::INFINITY, 0.0)));
        self.execution.first_non_finite(spare..spare + 1).map(|Fault { point, .. }| self.model.grid.place(point))
    }
}
