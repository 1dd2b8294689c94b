//! The share σ to which each [switch](crate::model::Switch) is on, within an implicit stage.
//!
//! With s for the gap, σ is 1 where s > 0, 0 where s < 0, and whatever keeps s at zero in between. That is the one equation
//! σ = clamp(σ + s/ρ, 0, 1) for any ρ > 0, which the primal-dual active set method solves along with the fields
//! (Hintermüller, Ito and Kunisch, SIAM J. Optim. 13, 2002). Here ρ is how far the switch can move the gap within the stage.
//! A point is *active* if the clamp has no effect. There the switch is replaced by the steep ramp σ + s/δ, whose
//! Jacobian holds the point on the switch, and which is exact once s is zero.

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Binary, Expr, Variable};

use super::Stage;
use crate::model::Switch;
use crate::program::{Parameter, Value};

/// δ is at most this share of ρ, and of the error allowed in the gap, so that one iteration all but closes the gap.
const STEEPNESS: f64 = 1e-4;

/// δ is at least this share of what is compared, so that the rounding error of the gap hardly moves σ.
const ROUNDING: f64 = 1e4 * f64::EPSILON;

/// The switches in one iteration.
#[derive(Default)]
pub(crate) struct Sliding {
    /// Per unknown, what to add to its rate as the formulas give it.
    pub(crate) corrections: Vec<Expr>,
    /// What to add to the Jacobian, each with its row and its column.
    pub(crate) entries: Vec<(usize, usize, Expr)>,
    /// Per switch, σ and its derivative by the gap.
    ramps: Vec<[Value; 2]>,
}

fn clamped(share: &Expr) -> Expr {
    share.combine(Binary::Max, 0.0).combine(Binary::Min, 1.0)
}

fn is_positive(value: &Expr) -> Expr {
    Expr::from(0.0).combine(Binary::Less, value)
}

impl Stage<'_> {
    /// The error that the tolerance allows in the gap of a switch.
    fn allowed_gap(&self, switch: &Switch) -> Expr {
        (0..switch.jumps.len())
            .map(|unknown| magnitude(&switch.slope(unknown)) * Parameter::Allowed(unknown).expr())
            .sum()
    }

    /// Each σ at the start of a step, where the formulas give these `rates`. On the switch, it keeps the gap as it is.
    pub(crate) fn first_shares(&self, rates: &[Value]) -> Vec<Expr> {
        let share = |switch: &Switch| {
            let off = Vec::from_iter(rates.iter().zip(&switch.to_off).map(|(rate, to_off)| rate.expr() + to_off));
            let widening = switch.gap_rate(self.model, &off) + switch.gap().derivative(Variable::Time);
            let is_on_it = magnitude(&switch.gap()).combine(Binary::LessOrEqual, self.allowed_gap(switch));
            let sliding = clamped(&where_finite(widening / &switch.pull));
            self.localized(&(is_on_it * &switch.pull).select(sliding, is_positive(&switch.gap())))
        };
        self.model.switches.iter().map(share).collect()
    }

    /// What to add to an unknown's rate if the switches are on to these `shares`.
    pub(crate) fn correction(&self, unknown: usize, shares: &[Expr]) -> Expr {
        let of_switch = |(switch, share): (&Switch, &Expr)| {
            switch.pull.select(&switch.to_off[unknown] + share * &switch.jumps[unknown], 0.0)
        };
        self.localized(&self.model.switches.iter().zip(shares).map(of_switch).sum())
    }

    /// Linearizes the switches at this iterate, from their `shares` so far. `scale` is γΔt.
    pub(crate) fn sliding(&mut self, shares: &[Expr], scale: &Expr) -> Sliding {
        let (model, mut sliding) = (self.model, Sliding::default());
        for (switch, share) in model.switches.iter().zip(shares) {
            let (gap, reach) = (switch.gap(), &switch.pull * scale);
            let rounding = (magnitude(&switch.sides[0]) + magnitude(&switch.sides[1])) * ROUNDING;
            let width = reach.combine(Binary::Min, self.allowed_gap(switch)) * STEEPNESS + rounding;
            let trial = reach.select(share + &gap / &reach, is_positive(&gap));
            let is_active = is_positive(&trial) * trial.combine(Binary::Less, 1.0);
            let ramp = [is_active.select(share + &gap / &width, clamped(&trial)), is_active.select(1.0 / width, 0.0)];
            let ramp = ramp.map(|formula| self.builder.map(&self.localized(&formula)));
            ramp.iter().for_each(|&array| self.builder.store(array));
            for (row, column) in (0..switch.jumps.len()).flat_map(|row| (0..switch.jumps.len()).map(move |j| (row, j)))
            {
                let entry = &switch.jumps[row] * switch.slope(column) * ramp[1].expr();
                sliding.entries.extend((!entry.is_zero()).then_some((row, column, entry)));
            }
            sliding.ramps.push(ramp);
        }
        let shares = Vec::from_iter(sliding.ramps.iter().map(|[share, _]| share.expr()));
        sliding.corrections = (0..model.unknowns.len()).map(|unknown| self.correction(unknown, &shares)).collect();
        sliding
    }

    /// Each σ once the unknowns have changed by these `increments`.
    pub(crate) fn next_shares(&self, sliding: &Sliding, increments: &[Value]) -> Vec<Expr> {
        let next = |(switch, [share, steepness]): (&Switch, &[Value; 2])| {
            let widening = increments.iter().enumerate().map(|(unknown, change)| switch.slope(unknown) * change.expr());
            self.localized(&(share.expr() + steepness.expr() * widening.sum::<Expr>()))
        };
        self.model.switches.iter().zip(&sliding.ramps).map(next).collect()
    }

    /// The part of an unknown's rate that is due to `shares` beyond 0 or 1, which no switch can have.
    pub(crate) fn overdrawn(&self, unknown: usize, shares: &[Expr]) -> Expr {
        let excess =
            |(switch, share): (&Switch, &Expr)| magnitude(&((share - clamped(share)) * &switch.jumps[unknown]));
        self.localized(&self.model.switches.iter().zip(shares).map(excess).sum())
    }

    /// 1/Δt for the step at which an explicit method keeps to the tolerance while it chatters about a switch. It is zero
    /// at points that no step of the present length takes there.
    pub(crate) fn chatter(&self) -> Expr {
        let of_switch = |switch: &Switch| {
            let is_near = magnitude(&switch.gap()).combine(Binary::Less, &switch.pull * Parameter::Step.expr());
            is_near.select(where_finite(&switch.pull / self.allowed_gap(switch)), 0.0)
        };
        largest(self.model.switches.iter().map(of_switch))
    }
}
