//! Keeping fields at or above zero, where limited fluxes alone do not.
//!
//! No method in time above order 1 keeps a sign at any length of step (Bolley and Crouzeix, RAIRO Anal. Numér. 12, 1978),
//! and a smooth solution that touches zero may pass it by the error in space. Such a remnant is within the tolerance. The
//! *projection* sets it to zero, and scales the rest of the field down to keep its integral (Sandu, J. Comput. Phys. 170, 2001).

use convolt_expr::forms::{is_of_position, magnitude, where_finite};
use convolt_expr::{Binary, Expr};

use super::Stage;
use crate::program::{Maximum, Parameter, Value};

/// Of a formula that is to stay positive: the largest value of its negative, and of the size that its rounding goes with.
pub(crate) struct SignNorms {
    pub(crate) lowered: Maximum,
    pub(crate) size: Maximum,
}

impl Stage<'_> {
    /// 1 if an unknown is to keep its sign in this step, and otherwise 0.
    pub(crate) fn keeps_sign(&self, unknown: usize) -> Expr {
        match self.model.must_keep_sign(unknown) {
            true => 1.0.into(),
            false => Expr::from(0.0).combine(Binary::Less, Parameter::Undershoot(unknown).expr()),
        }
    }

    /// The norms of the model's signs at this stage.
    pub(crate) fn sign_norms(&mut self) -> Vec<SignNorms> {
        let signs = self.model.signs().into_iter().enumerate();
        let norms = signs.map(|(number, sign)| {
            let formula = self.localized(&sign.formula);
            let size = if sign.is_declared { magnitude(&formula) } else { 1.0.into() };
            let [lowered, size] = [("lowered", -formula), ("size", size)]
                .map(|(word, formula)| self.builder.maximum(format!("sign_{number}.{word}"), formula));
            SignNorms { lowered, size }
        });
        norms.collect()
    }

    /// This stage's state after the projection. It ends a stage.
    pub(crate) fn projected(&mut self) -> Vec<Value> {
        let (model, mut state) = (self.model, self.state.clone());
        let unknowns = Vec::from_iter((0..model.unknowns.len()).filter(|&own| model.pushes_at_zero(own).is_some()));
        let weighted = |&unknown: &usize| {
            let factor = model.equations[unknown].leading_factor().filter(|factor| is_of_position(factor));
            let weight = factor.map_or(1.0.into(), |factor| where_finite(1.0 / magnitude(factor)));
            let amount = model.geometry.relative_volume() * weight * state[model.advanced_slot(unknown)].expr();
            self.where_free(amount, unknown)
        };
        let shares = self.builder.negative_shares(&Vec::from_iter(unknowns.iter().map(weighted)));
        self.builder.program.judged = Some(state[0]);
        for (&unknown, share) in unknowns.iter().zip(shares) {
            let factor = (1.0 - share.expr()).combine(Binary::Max, 0.0);
            let is_due = self.keeps_sign(unknown) * Parameter::Step.expr();
            for slot in
                [Some(unknown), model.storage(unknown).map(|_| model.advanced_slot(unknown))].into_iter().flatten()
            {
                let raw = state[slot].expr();
                let projected = is_due.select(raw.combine(Binary::Max, 0.0) * &factor, &raw);
                state[slot] = self.builder.map(&self.localized(&model.is_imposed(unknown)).select(raw, projected));
            }
        }
        let changed = Vec::from_iter(state.iter().copied().filter(|array| !self.state.contains(array)));
        self.builder.end_stage(&changed);
        state
    }
}
