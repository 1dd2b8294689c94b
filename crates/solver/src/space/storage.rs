//! Fields with a storage θ(u) or with bounds.
//!
//! A step advances θ, and finds u from it at each stage. So it cannot lose latent heat or water, however long it is. This
//! is the enthalpy method, and the mixed form of Celia, Bouloutas and Zarba (Water Resources Research 26, 1990). Where θ
//! lies within a jump of the storage, u stays at the jump, and the point is *changing phase*.

use convolt_expr::forms::{is_finite, largest, magnitude, replaced, where_finite};
use convolt_expr::{Binary, Expr, Inversion, Unary, Variable};
use convolt_kernels::NEGLIGIBLE;

use super::Stage;
use crate::program::{Parameter, Value};

/// A difference of this share of a stored quantity may be the rounding error of its formula.
const ROUNDING: f64 = 1e3 * f64::EPSILON;

/// Stands for an infinite capacity, as a multiple of the usual one. A line solve leaves such a point where it is.
pub(crate) const RIGID: f64 = 1e24;

/// Newton's method runs on whole vectors, and so is tried this often before the far slower search at single points.
const NEWTON_STEPS: usize = 2;

/// Why a field cannot be found from its storage and its bounds. The number is what a maximum over the grid carries.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Defect {
    /// No value of the field has the stored quantity, or many have.
    LevelStorage = 1,
    FallingStorage = 2,
    CrossingBounds = 3,
}

impl Stage<'_> {
    /// Per unknown, the array that a step advances.
    pub(crate) fn advanced(&self) -> Vec<Value> {
        (0..self.model.unknowns.len()).map(|unknown| self.state[self.model.advanced_slot(unknown)]).collect()
    }

    /// The unknowns at a time, within their bounds, from the `advanced` quantities. The search for each starts from
    /// its `guess`.
    pub(crate) fn recovered(&mut self, advanced: &[Expr], guesses: &[Expr], time: Parameter) -> Vec<Expr> {
        let (model, mut found) = (self.model, advanced.to_vec());
        for group in model.recovery_groups().into_iter().filter(|group| model.is_constrained(group[0])) {
            let known = found.clone();
            let put_in = |formula: &Expr| {
                formula.substitute(&|variable| match variable {
                    Variable::Time => Some(time.expr()),
                    Variable::Field { index, .. } if !group.contains(&index) => Some(known[index].clone()),
                    _ => None,
                })
            };
            let free = match model.storage(group[0]) {
                Some(_) => self.inverse(&group, [advanced, guesses]).iter().map(put_in).collect(),
                None => vec![advanced[group[0]].clone()],
            };
            for (&unknown, free) in group.iter().zip(free) {
                let bounded = model.within_bounds(unknown, &free, put_in);
                // A step of length zero must give the state back.
                let value = Parameter::Step.expr().select(bounded, self.state[unknown].expr());
                found[unknown] = self.builder.map(&value).expr();
            }
        }
        found
    }

    /// The fields of a group whose storages have these values, as formulas of the fields outside it.
    fn inverse(&self, group: &[usize], [targets, guesses]: [&[Expr]; 2]) -> Vec<Expr> {
        let model = self.model;
        let inversion = |&unknown: &usize| {
            let (law, old) = (model.storage(unknown).expect("only storages form a cycle"), self.state[unknown].expr());
            let guess = match group.len() == 1 && law.has_domain() {
                true => is_finite(&model.stored_at(unknown, &guesses[unknown])).select(&guesses[unknown], old),
                false => guesses[unknown].clone(),
            };
            Inversion::new(law, Variable::field(unknown), &targets[unknown], &guess)
        };
        let inversions = Vec::from_iter(group.iter().map(inversion));
        let &[unknown] = group else { return Inversion::roots(&inversions, &0.0.into()) };
        let slope = |value: &Expr| replaced(&model.capacity(unknown), Variable::field(unknown), value);
        let residual = |value: &Expr| model.stored_at(unknown, value) - &targets[unknown];
        let value = (0..NEWTON_STEPS).fold(guesses[unknown].clone(), |u, _| &u - residual(&u) / slope(&u));
        let rounding =
            (magnitude(&targets[unknown]) + where_finite(magnitude(&(&value * slope(&value))))) * f64::EPSILON;
        let is_root = magnitude(&residual(&value)).combine(Binary::LessOrEqual, rounding * 4.0);
        // A point that is changing phase lies exactly on the jump, so that `u > 0.5` elsewhere means there what it says.
        let on_jump = |found: Expr, threshold: Expr| {
            let variable = Variable::field(unknown);
            let jump = -replaced(&threshold, variable, &0.0.into()) / threshold.derivative(variable);
            let jump = replaced(&jump, variable, &found);
            magnitude(&(&found - &jump))
                .combine(Binary::LessOrEqual, magnitude(&jump) * (4.0 * f64::EPSILON))
                .select(jump, found)
        };
        let gaps = model.stored_at(unknown, &Expr::field(unknown)).comparisons().into_iter().map(|[a, b]| b - a);
        vec![is_root.select(value, gaps.fold(Inversion::roots(&inversions, &is_root).remove(0), on_jump))]
    }

    /// An `advanced` quantity within the bounds, as a formula of the other fields.
    pub(crate) fn bounded(&self, unknown: usize, advanced: &Expr) -> Expr {
        self.model.within_bounds(unknown, advanced, |bound| self.model.stored_at(unknown, bound))
    }

    /// An `advanced` quantity, but no more or less than takes an unknown twice as far from this stage as its predicted
    /// `change`. Also returns a guess of the unknown there.
    ///
    /// A point that ends its change of phase, or leaves a bound, thus stops just beyond the kink. Otherwise all that it has
    /// gained in excess would make a spike, which solves along one axis at a time cannot flatten. Stopping at kinks is
    /// how Newton's method is kept in hand for melting (Swaminathan and Voller, Metallurgical Transactions B 23, 1992).
    pub(crate) fn stopped_at_kinks(&self, unknown: usize, advanced: &Expr, change: &Expr) -> [Expr; 2] {
        let (model, u) = (self.model, Expr::field(unknown));
        if !model.is_constrained(unknown) {
            return [advanced.clone(), self.localized(&(u + change))];
        }
        let reach = magnitude(change) * 2.0 + magnitude(&u) * (16.0 * f64::EPSILON) + 4.0 * NEGLIGIBLE;
        let stopped = [-1.0, 1.0].into_iter().fold([advanced.clone(), &u + change], |[value, guess], side| {
            let end = &u + &reach * side;
            let most = model.stored_at(unknown, &end);
            let is_beyond = ((&most - advanced) * side).combine(Binary::Less, 0.0);
            [is_beyond.select(most, value), is_beyond.select(end, guess)]
        });
        stopped.map(|formula| self.localized(&formula))
    }

    /// The error of an unknown that has been stopped short of its stored quantity by an `excess`. At a front, that moves
    /// the front by a share of a cell.
    pub(crate) fn error_of_excess(&mut self, unknown: usize, excess: &Expr) -> Expr {
        let ([step, _], u) = (self.front(unknown), Expr::field(unknown));
        let [below, above] = [-1.0, 1.0].map(|side| self.model.stored_at(unknown, &(&u + &step * side)));
        let capacity = where_finite((above - below) / step).combine(Binary::Max, self.model.capacity(unknown));
        self.localized(&excess.select(magnitude(excess) / capacity, 0.0))
    }

    /// An unknown's `rate` at this stage, but no more than takes it to a bound within half the step.
    pub(crate) fn held_back(&self, unknown: usize, rate: Expr) -> Expr {
        let now = self.advanced()[unknown].expr();
        let sides = self.model.bounds(unknown).into_iter().zip([1.0, -1.0]);
        sides.filter_map(|(bound, side)| Some((bound?, side))).fold(rate, |rate, (bound, sign)| {
            let bound = self.model.stored_at(unknown, bound);
            let most = where_finite(bound.derivative(Variable::Time)) + (bound - &now) * 2.0 / Parameter::Step.expr();
            let is_too_fast = ((&rate - &most) * sign).combine(Binary::Less, 0.0);
            self.localized(&is_too_fast.select(most, &rate))
        })
    }

    /// ∂θ/∂u at this stage, kept positive and finite. It is [`RIGID`] times the usual one where a point is changing phase.
    pub(crate) fn capacity(&self, unknown: usize) -> Expr {
        let (slope, u) = (self.model.capacity(unknown), Expr::field(unknown));
        if self.model.storage(unknown).is_none_or(Expr::is_affine) {
            return slope;
        }
        let (stored, mean) = (self.advanced()[unknown].expr(), self.mean_capacity(unknown));
        let rounding = (magnitude(&stored) + (magnitude(&u) + scale(unknown)) * where_finite(slope.clone())) * ROUNDING;
        let is_regular =
            magnitude(&(&stored - self.model.stored_at(unknown, &u))).combine(Binary::LessOrEqual, rounding);
        let slope = slope.combine(Binary::Max, &mean / RIGID).combine(Binary::Min, &mean * RIGID);
        self.localized(&is_regular.select(slope, mean * RIGID))
    }

    /// The mean of ∂θ/∂u within the unknown's scale of its value, jumps included, as a formula of the fields.
    fn mean_capacity(&self, unknown: usize) -> Expr {
        let [here, lower, upper] =
            [0.0, -1.0, 1.0].map(|side| self.model.stored_at(unknown, &(Expr::field(unknown) + scale(unknown) * side)));
        let rise = where_finite(upper - &here) + where_finite(here - lower);
        Expr::from(0.0).combine(Binary::Less, &rise).select(&rise / (scale(unknown) * 2.0), 1.0)
    }

    /// The most that an unknown changes over a cell, and the share of the storage's rise over that change which is latent.
    /// The share is near 1 at a front that the grid does not resolve, and of the order of Δx where the storage is smooth.
    fn front(&mut self, unknown: usize) -> [Expr; 2] {
        let (model, u) = (self.model, Expr::field(unknown));
        let axes = model.grid.axes().filter(|&axis| model.equations[unknown].order_along(axis) > 0);
        let step = |axis| {
            let cell = model.grid.spacing(axis) / model.geometry.metric_term(axis).clone();
            magnitude(&Expr::gradient(unknown, axis)) * cell
        };
        let step = self.at_points(&largest(axes.map(step)), unknown);
        let [far_below, below, above, far_above] =
            [-2.0, -1.0, 1.0, 2.0].map(|cells| model.stored_at(unknown, &(&u + &step * cells)));
        let sensible = (&below - far_below) + (far_above - &above);
        let latent = where_finite(1.0 - sensible / (above - below)).combine(Binary::Max, 0.0);
        let is_front = Parameter::Allowed(unknown).expr().combine(Binary::Less, &step);
        [step, self.localized(&is_front.select(latent, 0.0))]
    }

    /// The error in space at a front of the storage. The front waits at each point until that has changed phase, so the
    /// field near it is off by about its change over a cell.
    pub(crate) fn error_at_front(&mut self, unknown: usize) -> Expr {
        if self.model.storage(unknown).is_none_or(Expr::is_affine) {
            return 0.0.into();
        }
        let [step, latent] = self.front(unknown);
        step * &latent * &latent
    }

    /// What turns an error of the advanced quantity into one of the unknown. A point that is changing phase has no error of
    /// its own value, so that of θ counts against the range of θ. At a front, its neighbours show its error.
    pub(crate) fn error_weight(&mut self, unknown: usize) -> Expr {
        if self.model.storage(unknown).is_none_or(Expr::is_affine) {
            return 1.0 / self.capacity(unknown);
        }
        let ([_, latent], mean) = (self.front(unknown), self.localized(&self.mean_capacity(unknown)));
        let capacity = self.capacity(unknown);
        1.0 / latent.combine(Binary::Less, 0.5).select(capacity.combine(Binary::Min, mean), &capacity)
    }

    /// The [`Defect`] that an unknown shows at this stage, which has been reached from the state `start`, or 0.
    pub(crate) fn defect(&self, unknown: usize, start: &[Value]) -> Expr {
        let (model, u) = (self.model, Expr::field(unknown));
        let number = |defect: Defect| f64::from(defect as u8);
        let of_storage = model.storage(unknown).map_or(0.0.into(), |law| {
            let (old, stored) = (start[unknown].expr(), self.advanced()[unknown].expr());
            let before = start[model.advanced_slot(unknown)];
            let [first, middle] = [old.clone(), (&old + &u) * 0.5].map(|value| model.stored_at(unknown, &value));
            // Beyond a fall, the field may have run off to any size, which must not pass for rounding.
            let rounding =
                (magnitude(law) + (magnitude(&old) + scale(unknown)) * self.mean_capacity(unknown)) * ROUNDING;
            let way = (&u - old).apply(Unary::Sign);
            let fall = ((first - &middle) * &way).combine(Binary::Max, (middle - law) * &way);
            // The steps could creep up to a defect without ever passing it, so it is looked for a little way ahead.
            let beside = |times: f64| &u + (Parameter::Allowed(unknown).expr() + NEGLIGIBLE.cbrt()) * times;
            let (mut fall, mut is_level) =
                (fall.combine(Binary::Max, -model.capacity(unknown) * scale(unknown)), Expr::from(0.0));
            for side in [-1.0, 1.0] {
                let [near, far] = [side, 2.0 * side].map(|times| model.stored_at(unknown, &beside(times)));
                fall = fall.combine(Binary::Max, (law - &near) * side * (&way * side).combine(Binary::Max, 0.0));
                // The field is no function of a level storage, and would have to be found by a solve over the whole grid.
                let slope = replaced(&model.capacity(unknown), Variable::field(unknown), &beside(side));
                let is_toward = Expr::from(0.0).combine(Binary::Less, (&stored - before.expr()) * side);
                is_level = is_level + is_toward * slope.combine(Binary::Equal, 0.0) * near.combine(Binary::Equal, far);
            }
            let falling = rounding.combine(Binary::Less, fall) * number(Defect::FallingStorage);
            let is_level = model.is_imposed(unknown).select(0.0, is_level);
            is_finite(&u).select(
                is_level.select(number(Defect::LevelStorage), falling),
                is_finite(&stored) * number(Defect::LevelStorage),
            )
        });
        self.localized(&model.bounds_cross(unknown).select(number(Defect::CrossingBounds), of_storage))
    }
}

fn scale(unknown: usize) -> Expr {
    Parameter::Scale(unknown).expr()
}
