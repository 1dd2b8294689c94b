//! The norms by which a step is judged, for each unknown.
//!
//! All are maxima over the grid. A maximum has no order of summation, so any ranks and tiles take the same steps.

use convolt_expr::forms::{at_time, is_finite, largest, magnitude, where_finite};
use convolt_expr::{Binary, Expr};
use convolt_kernels::Axis;

use super::{Stepper, Update};
use crate::linear::{Hidden, Undamping};
use crate::program::{Maximum, Parameter, Value, in_state};
use crate::space::{JacobianBounds, Stability, Stage, upwind_speed};

/// At a shock, the error in time may be this share of the nearby fourth difference. The error in space is larger anyway.
const SHOCK_ALLOWANCE: f64 = 0.2;

/// The rounding error of a sum, as a share of its parts.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// What a step can be asked to locate, by [`Parameter::Sought`].
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sought {
    Error,
    Overrun,
    RelativeError,
    /// The shortest step for which an explicit method is stable.
    Restriction,
}

pub(crate) struct Norms {
    /// The quantity that is [`Sought`], at each point.
    pub(crate) watched: Value,
    /// Of the estimate's magnitude, less its rounding. Infinite where something is not finite.
    pub(crate) error: Maximum,
    /// Under an implicit method, the part of that which is due to solving only approximately.
    pub(crate) hidden_error: Maximum,
    /// For the linear solver's repairs.
    pub(crate) third_factor: [Maximum; 2],
    /// For an advected unknown: the error over what is allowed, with the allowance for shocks. Checkpoints know it as
    /// `allowed`.
    pub(crate) error_at_shocks: Option<Maximum>,
    /// The part of the estimate that no allowance for a shock or a front excuses.
    pub(crate) error_of_forcing: Maximum,
    /// Of the error over the unknown's own value, where that changes in proportion to itself.
    pub(crate) relative_error: Maximum,
    /// See [`Stage::overrun`], [`Stage::error_at_front`] and [`Stage::defect`].
    pub(crate) overrun: Maximum,
    pub(crate) error_at_front: Maximum,
    pub(crate) defect: Maximum,
    /// Of u⁺ and of −u⁺.
    pub(crate) extremes: [Maximum; 2],
    /// Of |u⁺ − u|, less its rounding. It is zero unless the steady-state test or a repair needs it.
    pub(crate) change: Maximum,
    pub(crate) undamping: Undamping,
}

pub(crate) struct NormWriter<'a> {
    pub(crate) stepper: &'a dyn Stepper,
    pub(crate) update: &'a Update,
    /// The state at the start of the step.
    pub(crate) start: &'a [Value],
    pub(crate) jacobian: &'a JacobianBounds<'a>,
    /// Whether any stepper of the run is implicit.
    pub(crate) may_be_implicit: bool,
    pub(crate) stable: Stability,
}

impl NormWriter<'_> {
    fn is_implicit(&self) -> bool {
        self.stepper.properties().is_implicit()
    }

    /// Coefficients are taken at the `last` stage, whose derivatives are at hand.
    pub(crate) fn norms(&self, last: &mut Stage<'_>, unknown: usize) -> Norms {
        let Update { results, estimates, hidden_errors, staleness, changes, last_rates, .. } = self.update;
        let end = last.at(results, Parameter::StepEnd);
        let (overrun, defect) = (end.overrun(unknown, self.start), end.defect(unknown, self.start));
        let at_turn =
            self.update.middle.iter().map(|(share, state)| end.overrun_at_turn(unknown, self.start, (*share, state)));
        let overrun = largest(at_turn.chain([overrun]));
        let weight = end.peak_weight(unknown, self.start) * staleness.get(unknown).cloned().unwrap_or(1.0.into());
        let (overrun, per_capacity) = (last.where_free(overrun, unknown), last.error_weight(unknown));

        let Hidden { error: hidden, third_factor: [product, estimate] } =
            hidden_errors.get(unknown).cloned().unwrap_or_default();
        let rounding = self.rounding(last, unknown) * &per_capacity;
        let error = largest([magnitude(&estimates[unknown]) * &per_capacity, hidden.clone()]);
        let errors = self.errors(last, unknown, defect.select(f64::INFINITY, (error - &rounding) * &weight));
        let hidden = if hidden.is_zero() { hidden } else { last.where_free((hidden - &rounding) * weight, unknown) };
        let allowed = self.shock_allowance(last, unknown).map(|extra| Parameter::Allowed(unknown).expr() + extra);
        let name = last.model.name(unknown);
        let error_at_shocks =
            allowed.map(|limit| last.builder.maximum(format!("{name}.allowed"), errors.expr() / limit));
        let has_allowance = error_at_shocks.is_some() || last.model.storage(unknown).is_some();
        let error_of_forcing = self.error_of_forcing(last, unknown).filter(|_| has_allowance);
        let error_of_forcing = error_of_forcing
            .map_or(Maximum::ZERO, |own| last.builder.maximum_in_any_case(format!("{name}.forcing"), own));
        let overrun_maximum = last.builder.maximum_in_any_case(format!("{name}.overrun"), overrun.clone());
        let undamping = if self.may_be_implicit { Undamping::at(last, unknown) } else { Undamping::NONE };
        let needs_change = last.model.problem.time.is_steady() || undamping.growth != Maximum::ZERO;
        let change = if needs_change { magnitude(&changes[unknown]) * per_capacity - rounding } else { 0.0.into() };
        let (relative, front) = (self.relative_error(last, unknown, errors), last.error_at_front(unknown));

        let restriction = last.restriction(unknown, last_rates, self.jacobian, self.stable);
        let others =
            [(Sought::Overrun, &overrun), (Sought::RelativeError, &relative), (Sought::Restriction, &restriction)];
        let watched = others.into_iter().fold(errors.expr(), |otherwise, (sought, formula)| {
            Parameter::Sought.expr().combine(Binary::Equal, f64::from(sought as u8)).select(formula, otherwise)
        });
        let third_factor =
            [("third", product), ("estimate", estimate)].map(|(word, own)| (word, last.where_free(own, unknown)));
        let has_three_axes = last.model.grid.dimension() == 3;
        let mut if_implicit = |is_needed: bool, word: &str, formula| match self.may_be_implicit && is_needed {
            true => last.builder.maximum_in_any_case(format!("{name}.{word}"), formula),
            false => Maximum::ZERO,
        };
        let hidden_error = if_implicit(true, "hidden", hidden);
        let third_factor = third_factor.map(|(word, formula)| if_implicit(has_three_axes, word, formula));
        let (watched, result) = (last.builder.map(&watched), results[unknown].expr());
        let mut maximum = |word: &str, formula| last.builder.maximum(format!("{name}.{word}"), formula);
        Norms {
            error: maximum("error", errors.expr()),
            extremes: [maximum("top", result.clone()), maximum("bottom", -result)],
            change: maximum("change", change),
            relative_error: maximum("relative", relative),
            overrun: overrun_maximum,
            error_of_forcing,
            error_at_front: maximum("front", front),
            defect: maximum("fault", defect),
            watched,
            hidden_error,
            third_factor,
            error_at_shocks,
            undamping,
        }
    }

    /// The `error` as an array, but infinite where something is not finite, and zero where the unknown is imposed.
    fn errors(&self, last: &mut Stage<'_>, unknown: usize, error: Expr) -> Value {
        let results = &self.update.results;
        let result = results[unknown].expr();
        // A maximum need not carry a NaN, but does carry infinity.
        let unless_undefined = |checked: Expr, error: Expr| is_finite(&checked).select(error, f64::INFINITY);
        // u⁺ may be outside the domain of a flux or a source. F(u⁺) itself comes too late to reject the step for that.
        let operands = last.model.equations[unknown].terms.iter().map(|term| &term.operand);
        let restricted: Expr = operands.filter(|operand| operand.order() == 0 && operand.has_domain()).cloned().sum();
        let restricted = in_state(&restricted, &Parameter::TimeAfter.expr(), results);
        if self.stepper.is_nystrom() {
            // The Nyström method's accelerations are zero on Dirichlet walls, and so are its estimates.
            let checked = &result + last.where_free(restricted, unknown);
            return last.builder.map(&unless_undefined(checked, error));
        }
        // An implicit estimate is a sum of the same increments as the result, and so is finite where that is.
        let checked = &result + restricted + if self.is_implicit() { 0.0.into() } else { error.clone() };
        last.unless_imposed(&unless_undefined(checked, error), unknown, &unless_undefined(result, 0.0.into()))
    }

    /// Where the rate is about g·u and g can turn positive, an error grows back with the field, however small both are now.
    /// So there it counts against the value at the point, down to the least that can grow to matter within the run.
    /// Where the neighbours or a source feed the point, they also swamp its error.
    fn relative_error(&self, last: &mut Stage<'_>, unknown: usize, errors: Value) -> Expr {
        let Some((growth, rate)) = last.model.growth_from_zero(unknown).zip(self.update.last_rates.get(unknown)) else {
            return 0.0.into();
        };
        let own = last.localized(&(growth * Expr::field(unknown) * last.model.capacity(unknown)));
        let is_proportional = (magnitude(&(rate.array.expr() - &own)) * 2.0).combine(Binary::Less, magnitude(&own));
        let size = magnitude(&self.update.results[unknown].expr()) + Parameter::Seed(unknown).expr();
        let is_small = size.combine(Binary::Less, Parameter::Range(unknown).expr());
        (is_proportional * is_small).select(errors.expr() / size, 0.0)
    }

    /// The part of the estimate that is due to sources which use no field, if there are any. An error at a shock or a front only
    /// moves it a little, but an error in what a source adds is never made good.
    fn error_of_forcing(&self, last: &Stage<'_>, unknown: usize) -> Option<Expr> {
        let source = Some(last.model.forcing_rate(unknown)).filter(|source| !source.is_zero())?;
        let at = |(stage, weight): (usize, &f64)| at_time(&source, &Parameter::StageTime(stage).expr()) * *weight;
        let error = self.update.error_weights.iter().enumerate().map(at).sum::<Expr>() * Parameter::Step.expr();
        Some(last.where_free(last.localized(&where_finite(magnitude(&error) / last.model.capacity(unknown))), unknown))
    }

    /// The error that is allowed beyond the tolerance near a shock, if the unknown is advected.
    fn shock_allowance(&self, last: &mut Stage<'_>, unknown: usize) -> Option<Expr> {
        let is_advected = |&axis: &Axis| !upwind_speed(&self.update.last_rates, unknown, axis).is_zero();
        let along = |axis: Axis| {
            // Diffusion resolves a front if the cell Péclet number cΔx/k is below 2.
            let (model, speed) = (last.model, upwind_speed(&self.update.last_rates, unknown, axis));
            let diffusivity = model.equations[unknown].plain_diffusivity(axis);
            let per_cell =
                model.geometry.metric_term(axis) / model.capacity(unknown) * (2.0 / model.grid.spacing(axis));
            let resolved = last.localized(&(diffusivity.unwrap_or(0.0.into()) * per_cell));
            let is_sharp = if resolved.is_zero() { 1.0.into() } else { resolved.combine(Binary::Less, speed) };
            last.roughness(unknown, axis) * is_sharp
        };
        let roughness = largest(Axis::ALL.into_iter().filter(is_advected).map(along));
        let roughness = Some(roughness).filter(|roughness| !roughness.is_zero())?;
        let reaction = last.at_points(&self.jacobian.reaction_rate(unknown), unknown);
        // A step that is too long for a reaction makes noise, which must not pass for a shock. An implicit step that is too
        // long for the transport does too, and has no limit to tell that by, so it has no allowance.
        let is_stable = |stable: Stability| (reaction * Parameter::Step.expr()).combine(Binary::Less, stable.imaginary);
        let stability = self.stepper.properties().stability;
        Some(stability.map_or(0.0.into(), |stable| is_stable(stable) * roughness * SHOCK_ALLOWANCE))
    }

    /// How much of an unknown's estimate may be rounding error.
    fn rounding(&self, last: &mut Stage<'_>, unknown: usize) -> Expr {
        let (step, waves) = (Parameter::Step.expr(), last.model.problem.fields.len());
        if self.stepper.is_nystrom() {
            // Both estimates of the Nyström method are sums of accelerations.
            let (rate, scale) =
                if unknown < waves { (unknown + waves, &step * &step) } else { (unknown, step.clone()) };
            return last.at_points(&self.jacobian.cancelling_size(rate, &step), rate) * scale * ROUNDING;
        }
        // In an implicit step, rounding in F is multiplied by Δt/(1 + Δt·|J_ii|), not by Δt, because the solve divides by that.
        let factor = &step / (1.0 + &step * self.jacobian.own_reaction_rate(unknown) * f64::from(self.is_implicit()));
        let cancelling = last.at_points(&self.jacobian.cancelling_size(unknown, &factor), unknown);
        where_finite(cancelling) * last.at_points(&factor, unknown) * ROUNDING
    }
}
