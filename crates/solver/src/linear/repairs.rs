//! Where the factored matrix misleads a step, and what is done about it.
//!
//! A step's error estimate has passed through the matrix, so it misses whatever the matrix damps more than the equation
//! does. There are six repairs for that. The first two are due to the factorization, and so in part is the fifth. Any
//! implicit solver needs the others, since an L-stable step damps a growing mode even with the true Jacobian.
//!
//! | what goes wrong | repair |
//! |---|---|
//! | A mode that is stiff for two factors hardly moves, and nor does its estimate. | 1. [`hidden_error`] |
//! | Such a mode also looks steady. | 2. [`Repairs::hides_errors`] |
//! | Growth or a mixed derivative undoes the damping, so errors add up. | 3. [`Repairs::error_amplification`] |
//! | A long step damps a faint ripple that should grow. | 4. [`Undamping::ripple_factor`] |
//! | The error leaps where a factor turns singular, or an explicit part unstable. | 5. [`Repairs::recovers_slowly`] |
//! | The matrix is from the start of the step, and the equation has since lost its stiffness. | 6. [`staleness`] |
//!
//! Beside those, [`boosts`] changes the factors themselves, to keep the explicit parts stable.

use convolt_expr::forms::{is_of_position, largest, magnitude, positive_part, where_finite};
use convolt_expr::{Binary, Expr, Unary};
use convolt_kernels::Axis;

use super::reactions::{SLAVING, regularized};
use crate::program::{Maximum, Parameter, Value, in_state};
use crate::space::{Boosts, BorrowedWalls, JacobianBounds, Stage};

/// A hidden error may be this many times the tolerance. It is a lag behind the solution, which does not add up from step
/// to step.
const HIDDEN_ALLOWANCE: f64 = 4.0;

/// Errors that last up to this many times as long as usual stay within a few tolerances. Beyond that the tolerance
/// is tightened in proportion, but by the second factor at most, and not below the third, where rounding would show.
const HARMLESS_LIFETIME: f64 = 12.0;
const MAX_AMPLIFICATION: f64 = 1e3;
const MIN_TIGHTENED_TOLERANCE: f64 = 1e-9;

/// A ripple that may grow is followed down to errors of this share of the field's size, where rounding begins to show.
const FINEST_ERROR: f64 = 1e3 * f64::EPSILON;

/// Fifth-order upwinding grows by under 0.1% in any implicit step if the line solves take in this many times its first-order form.
const STABLE_UPWIND_BOOST: f64 = 3.0;

/// What a linear solver asks of the choice of steps. The default asks nothing, and suits an explicit step.
#[derive(Clone, Copy, Default)]
pub(crate) struct Repairs {
    /// Whether several factors stand in for one sum. A test for a steady state must then start the steps afresh from a
    /// short one. As they double, every mode meets a step that damps it.
    pub(crate) hides_errors: bool,
    /// Whether steps should regain their growth only little by little after a rejection.
    pub(crate) recovers_slowly: bool,
    tightens_tolerance: bool,
}

/// The maxima of what can undo an unknown's damping.
#[derive(Clone, Copy)]
pub(crate) struct Undamping {
    /// The rate at which the unknown can grow by itself.
    pub(crate) growth: Maximum,
    /// The correlation ρ of its mixed derivatives.
    correlation: Maximum,
}

/// One unknown in one step.
pub(crate) struct Circumstances<'a> {
    pub(crate) maxima: &'a [f64],
    pub(crate) tolerance: f64,
    /// The lengths of the step, of the run up to the step's end, and of the whole run.
    pub(crate) step: f64,
    pub(crate) elapsed: f64,
    pub(crate) run: f64,
    /// The unknown's range and its largest magnitude in the run so far, and its largest change in the step.
    pub(crate) range: f64,
    pub(crate) size: f64,
    pub(crate) change: Maximum,
    /// Of the third largest product of [`hidden_error`], and of the estimate that it is a product with.
    pub(crate) third_factor: [Maximum; 2],
    /// The tolerance is relative to the range, or to this share of the size if that is more.
    pub(crate) min_scale: f64,
}

impl Repairs {
    pub(crate) fn of_factors(has_several: bool) -> Repairs {
        Repairs { hides_errors: has_several, recovers_slowly: true, tightens_tolerance: true }
    }

    /// What to multiply an unknown's estimate by, since its errors outlast many steps.
    ///
    /// An implicit step's errors lie in the modes that its solves damp, and as a rule the equation damps them as soon.
    /// But growth or a mixed derivative can undo that, and then they add up: for as long as a front takes to move by its
    /// own width, or for 1/(1 − ρ) times as long as they would with no correlation ρ.
    ///
    /// Where three factors are stiff at once, [`hidden_error`] gives back only one of the two by which the estimate is too
    /// small. The other is multiplied in here.
    pub(crate) fn error_amplification(self, undamping: Undamping, now: &Circumstances<'_>) -> f64 {
        if !self.tightens_tolerance {
            return 1.0;
        }
        let change = Some(now.change.of(now.maxima)).filter(|&change| change > 0.0).unwrap_or(0.0);
        let moving_time = (now.step * now.range / change).min(now.run);
        let [growth, correlation] = [undamping.growth, undamping.correlation].map(|maximum| maximum.of(now.maxima));
        let lifetime = (growth * moving_time).max(1.0 / (1.0 - correlation));
        let factor = (lifetime / HARMLESS_LIFETIME).min(MAX_AMPLIFICATION).min(now.tolerance / MIN_TIGHTENED_TOLERANCE);
        let [product, estimate] = now.third_factor.map(|maximum| maximum.of(now.maxima));
        factor.max(undamping.ripple_factor(now)) * (product / estimate / HIDDEN_ALLOWANCE).max(1.0)
    }
}

impl Undamping {
    /// For a run that takes no implicit step.
    pub(crate) const NONE: Undamping = Undamping { growth: Maximum::ZERO, correlation: Maximum::ZERO };

    pub(crate) fn at(stage: &mut Stage<'_>, unknown: usize) -> Undamping {
        let correlation = largest(stage.model.grid.axes().flat_map(|axis| correlations(stage, unknown, axis)));
        let [growth, correlation] =
            [("growth", growth(stage, unknown)), ("correlation", correlation)].map(|(word, formula)| {
                let formula = stage.at_points(&formula, unknown);
                stage.builder.maximum(format!("{}.{word}", stage.model.name(unknown)), formula)
            });
        Undamping { growth, correlation }
    }

    /// Whether the unknown has a faint ripple that has had no time to grow yet, and so only looks steady.
    pub(crate) fn may_yet_grow(self, now: &Circumstances<'_>) -> bool {
        self.growth.of(now.maxima) * now.elapsed < 1.0 && self.ripple_factor(now) > 1.0
    }

    /// What to multiply the estimate by, so that a faint ripple on a level field is judged by its own height. It is 1
    /// unless the field can grow by itself, and its range is below the least scale.
    fn ripple_factor(self, now: &Circumstances<'_>) -> f64 {
        let ripple = now.range / now.size;
        let is_faint = self.growth.of(now.maxima) * now.run > 1.0 && ripple < now.min_scale;
        if is_faint { (now.min_scale / ripple.max(FINEST_ERROR / now.tolerance)).max(1.0) } else { 1.0 }
    }
}

/// The error that several factors may hide, from the products of the `estimate` with those along `lines` and with that of
/// the `reactions`.
///
/// A mode that is stiff for two factors at once, by a and by b, is divided by ab in place of a + b. So it hardly moves,
/// however far it is from where it should be, and its estimate is too small by the lesser of the two. The second largest
/// product gives that back. Also returns the third largest, for [`Repairs::error_amplification`].
///
/// What the reactions hide beyond the estimate has no allowance. It passes into other fields, and adds up in any that
/// hardly diffuses.
pub(crate) fn hidden_error(estimate: &Expr, lines: &[Expr], reactions: Option<Expr>) -> [Expr; 2] {
    let of_reactions = reactions
        .iter()
        .map(|own| largest(lines.iter().map(magnitude)).combine(Binary::Min, own) - magnitude(estimate));
    let [_, second, third] =
        lines.iter().chain(&reactions).map(magnitude).fold([0.0; 3].map(Expr::from), |best, next| {
            let lesser = |own: &Expr| if own.is_zero() { own.clone() } else { own.combine(Binary::Min, &next) };
            let rivals = [next.clone(), lesser(&best[0]), lesser(&best[1])];
            std::array::from_fn(|rank| largest([best[rank].clone(), rivals[rank].clone()]))
        });
    [largest(of_reactions.chain([second / HIDDEN_ALLOWANCE])), third]
}

/// What to multiply an unknown's estimate by, if the matrix from the `start` of a step damps it more than the equation
/// does at the `end`. `scale` is γΔt.
///
/// Where the equation has the rate of decay λ⁺ and the matrix λ, each solve divides by 1 + γΔtλ in place of 1 + γΔtλ⁺. The
/// field then hardly moves, and its estimate is too small by the ratio of the two. For reactions, λ is the trace of the
/// unknown's block of the Jacobian. For diffusion it is the rate of the shortest wave, which has the largest ratio.
pub(crate) fn staleness(stage: &Stage<'_>, unknown: usize, [start, end]: [&[Value]; 2], scale: &Expr) -> Expr {
    let (model, equation) = (stage.model, &stage.model.equations[unknown]);
    let block = model.reactions.diagonal_block(unknown).into_iter();
    let decay =
        block.map(|member| positive_part(-regularized(stage, &model.reactions.entry(member, member), member))).sum();
    let diffusion =
        |axis| positive_part(equation.plain_diffusivity(axis).unwrap_or(0.0.into())) * shortest_wave(stage, axis);
    let ratio = |rate: Expr| {
        let damping = model.geometry.regular_at_centre(&(1.0 + rate * scale));
        in_state(&damping, &Parameter::Time.expr(), start) / in_state(&damping, &Parameter::StepEnd.expr(), end)
    };
    let rates = [decay, model.grid.axes().map(diffusion).sum()].into_iter().filter(|rate| !is_of_position(rate));
    largest(rates.map(ratio).chain([1.0.into()]))
}

/// The rate at which the shortest wave along an axis decays, per unit of diffusivity.
fn shortest_wave(Stage { model, .. }: &Stage<'_>, axis: Axis) -> Expr {
    (model.geometry.metric_term(axis) * (2.0 / model.grid.spacing(axis))).pow(2.0)
}

pub(crate) fn boosts(stage: &Stage<'_>, unknown: usize, axis: Axis, scale: &Expr) -> Boosts {
    // Mixed derivatives stay explicit. They are stable beside diffusion that is 1 + |ρ|/2 times the true one, for the
    // correlation ρ with each other axis.
    let diffusion = 1.0 + correlations(stage, unknown, axis).into_iter().sum::<Expr>() / 2.0;
    // A boost makes steps less accurate. But where the finest cells rule out explicit steps, implicit ones must
    // outgrow the Courant limit to find a steady state.
    let outgrows_courant = stage.model.problem.time.is_steady() && !stage.model.grid.is_plain();
    let (kept, borrowed, walls) = shared_diffusion(stage, unknown, axis, scale);
    Boosts {
        diffusion: diffusion * kept,
        borrowed,
        walls,
        // A limited flux may be twice that of its upwind point.
        transport: if outgrows_courant {
            STABLE_UPWIND_BOOST
        } else if stage.guards.limits {
            2.0
        } else {
            1.0
        },
    }
}

/// The share of its own diffusivity that an unknown keeps in its line solves, and the diffusivity and the walls that it borrows.
///
/// Fields that turn into each other quickly diffuse as one, with the mean of their diffusivities, weighted by their shares
/// of the mixture. Line solves with each one's own diffusivity would damp the mixture too little, and limit the step as if
/// it were explicit. For a pair that exchanges at the rates p and q per γΔt, the partner's share is pq/((1 + p + q)(1 + q)).
///
/// A partner that diffuses across a cell faster than it reacts is no part of the mixture in short waves, and its diffusivity
/// would freeze those. So its rate of diffusion over [`SLAVING`] is added to the last q. No wave is then damped by more than
/// that many times the rate of exchange.
fn shared_diffusion(
    stage @ &Stage { model, .. }: &Stage<'_>,
    unknown: usize,
    axis: Axis,
    scale: &Expr,
) -> (Expr, Expr, BorrowedWalls) {
    let diffusivity = |own: usize| model.equations[own].coefficient_along(axis, 2);
    let block = model.reactions.diagonal_block(unknown);
    let is_plain = |&own: &usize| diffusivity(own).order() == 0 && !model.is_constrained(own);
    let is_stiff = model.is_very_stiff(unknown);
    let partners = block.iter().filter(|&&other| is_stiff && other != unknown && block.iter().all(is_plain));
    let share = |&other: &usize| {
        let exchange = model.reactions.entry(unknown, other) * model.reactions.entry(other, unknown);
        if model.enclose(&exchange, [0.0, f64::MAX])[1] <= 0.0 || diffusivity(other).is_same(&diffusivity(unknown)) {
            return None;
        }
        let [p, q] = [unknown, other].map(|own| positive_part(-model.reactions.entry(own, own)) * scale);
        let exchange = positive_part(exchange * scale * scale).combine(Binary::Min, &p * &q);
        let determinant = &p + &q + 1.0 + (&p * &q - &exchange);
        let spreading = positive_part(diffusivity(other)) * shortest_wave(stage, axis) * scale;
        let spreading = model.geometry.regular_at_centre(&spreading);
        Some((other, exchange / (determinant * (q + 1.0 + spreading / SLAVING))))
    };
    let shares = Vec::from_iter(partners.filter_map(share));
    let total = shares.iter().map(|(_, share)| share.clone()).sum::<Expr>();
    let whole = total.combine(Binary::Max, 1.0);
    let mean = |of_partner: &dyn Fn(usize) -> Expr| {
        shares.iter().map(|(other, share)| share * of_partner(*other)).sum::<Expr>() / &whole
    };
    let relaxation = positive_part(-model.reactions.entry(unknown, unknown)) * scale;
    let walls = BorrowedWalls {
        loss: mean(&|other| JacobianBounds::new(model, 2).wall_rate(other) * scale),
        hold: mean(&|other| model.is_imposed(other).select(&relaxation, 0.0)),
    };
    (1.0 - total / &whole, mean(&diffusivity), walls)
}

/// For each other axis b, |ρ| = |k_ab|/(2√(k_aa k_bb)), where k_ab multiplies the unknown's mixed derivative. It is 0 with no
/// such derivative, and 1 where the unknown only diffuses along a slanted line.
fn correlations(stage: &Stage<'_>, unknown: usize, axis: Axis) -> Vec<Expr> {
    let equation = &stage.model.equations[unknown];
    let others = stage.model.grid.axes().filter(|&other| other != axis && equation.order_along(axis) == 2);
    Vec::from_iter(others.map(|other| {
        let mixed = equation.coefficient(Axis::ALL.map(|each| u8::from(each == axis || each == other)));
        let product = equation.coefficient_along(axis, 2) * equation.coefficient_along(other, 2);
        where_finite(magnitude(&mixed) / (product.apply(Unary::Sqrt) * 2.0)).combine(Binary::Min, 1.0)
    }))
}

/// The rate at which an unknown that is damped can also grow: by its own reaction, or by a negative diffusivity k that a
/// fourth derivative e holds in check, which gives k²/4e.
fn growth(&Stage { model, .. }: &Stage<'_>, unknown: usize) -> Expr {
    largest(model.grid.axes().filter(|&axis| model.has_own_even_derivative(unknown, axis)).map(|axis| {
        let [second, fourth] =
            [2, 4].map(|order| positive_part(-model.equations[unknown].coefficient_along(axis, order)));
        let spinodal = if fourth.is_zero() { fourth } else { where_finite(&second * &second / (fourth * 4.0)) };
        spinodal + positive_part(model.reactions.entry(unknown, unknown))
    }))
}
