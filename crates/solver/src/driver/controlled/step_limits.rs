//! What has held the steps back, in words, each with what a user can do about it.

use convolt_comm::Comm;
use convolt_expr::{Expr, Variable};
use serde::Serialize;

use super::ControlledDriver;
use crate::control::{Cause, Count, Limit, Sighting, Tally};
use crate::space::peaked_capacities;

/// One thing that has held the steps back.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct StepLimit {
    /// One word, such as `accuracy` or `transport`. `docs/controlled.md` lists them.
    pub cause: &'static str,
    /// The field to blame, if the cause has one.
    pub field: Option<String>,
    /// The coordinates of the point where it was strongest, when that was last looked for.
    pub place: Option<Vec<f64>>,
    /// The share of the accepted steps whose length it has set.
    pub share: f64,
    /// What would allow longer steps.
    pub remedy: String,
    #[serde(skip)]
    description: String,
    /// Whether another way to write the same problem could remove it.
    #[serde(skip)]
    pub(crate) is_avoidable: bool,
}

/// The cause, the field and the place, as a phrase.
impl std::fmt::Display for StepLimit {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.description)
    }
}

/// *Collective.* The tally with each cause's strongest sighting on any rank.
pub(crate) fn merged(tally: &Tally, comm: &Comm) -> Tally {
    let words = |count: &Count| match count.sighting {
        Some(Sighting { strength, unknown, point: [i, j, k] }) => {
            [strength, unknown as f64, i as f64, j as f64, k as f64]
        }
        None => [f64::NAN; 5],
    };
    let mut merged = Tally(tally.0.iter().map(|&count| Count { sighting: None, ..count }).collect());
    for bytes in comm.all_gather(&Vec::from_iter(tally.0.iter().flat_map(words).flat_map(f64::to_le_bytes))) {
        let numbers = Vec::from_iter(bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes));
        for (count, &[strength, unknown, i, j, k]) in merged.0.iter_mut().zip(numbers.as_chunks().0) {
            let own = Sighting { strength, unknown: unknown as usize, point: [i, j, k].map(|index| index as usize) };
            let rank = |own: Sighting| (-own.strength, own.unknown, own.point);
            if !strength.is_nan() && count.sighting.is_none_or(|best| rank(own) < rank(best)) {
                count.sighting = Some(own);
            }
        }
    }
    merged
}

impl ControlledDriver {
    /// The entries of a [`merged`] tally, with the largest share first.
    pub(crate) fn explain(&self, tally: &Tally) -> Vec<StepLimit> {
        let (grid, total) = (&self.model.grid, tally.0.iter().map(|count| count.steps).sum::<u64>());
        let entry = |&Count { limit, steps, sighting }: &Count| {
            let limit = Limit { unknown: sighting.map_or(limit.unknown, |own| own.unknown), ..limit };
            let (field, (cause, what, remedy)) = (self.model.name(limit.unknown), self.in_words(limit));
            let place = sighting.map(|own| format!(" near {}", grid.place(own.point))).unwrap_or_default();
            StepLimit {
                cause,
                is_avoidable: match cause {
                    "reaction" | "diffusion" => self.model.problem.method.integrator.is_some(),
                    _ => ["capacity", "switch", "threshold"].contains(&cause),
                },
                description: format!("{}{place}", what.replace("FIELD", &field)),
                remedy: remedy.replace("FIELD", &field),
                field: limit.cause.has_place().then_some(field),
                place: sighting.map(|own| grid.axes().map(|axis| grid.coordinate(axis, own.point[axis])).collect()),
                share: steps as f64 / total as f64,
            }
        };
        let mut entries = Vec::from_iter(tally.0.iter().map(entry));
        // Several kinds of limit can have one cause in these words.
        entries.sort_by(|a, b| b.share.total_cmp(&a.share));
        let mut entries = entries.into_iter().fold(Vec::<StepLimit>::new(), |mut distinct, entry| {
            match distinct.iter_mut().find(|own| (own.cause, &own.field) == (entry.cause, &entry.field)) {
                Some(own) => own.share += entry.share,
                None => distinct.push(entry),
            }
            distinct
        });
        entries.sort_by(|a, b| b.share.total_cmp(&a.share));
        entries
    }

    /// The name of a cause, what it is, and its remedy. `FIELD` stands for the unknown.
    fn in_words(&self, Limit { cause, unknown }: Limit) -> (&'static str, &'static str, &'static str) {
        const COARSER: &str = "use fewer or more even cells, or an earlier end";
        const STORAGE: &str = "give the integral of the capacity as `storage`, and take the division out of the rate";
        let (model, equation) = (&*self.model, &self.model.equations[unknown]);
        let is_own = |formula: &Expr| formula.depends_on(Variable::field(unknown));
        let divides = equation.terms.iter().any(|term| term.factor.divisors().iter().any(is_own));
        let has_capacity =
            model.storage(unknown).is_none() && (divides || !peaked_capacities(model, unknown).is_empty());
        let jumps = model.switches.is_empty() && equation.formulas().any(|formula| !formula.comparisons().is_empty());
        let implicit = match model.problem.method.integrator {
            Some(_) => "remove method.integrator, so that the steps can turn implicit",
            None => "implicit steps would be no longer, so use fewer cells or loosen time.tolerance",
        };
        match cause {
            Cause::Accuracy | Cause::ImplicitSolve | Cause::Threshold | Cause::Stability if has_capacity => {
                ("capacity", "changes in the capacity that divides the rate of `FIELD`", STORAGE)
            }
            Cause::Accuracy if model.storage(unknown).is_some_and(Expr::has_kink) => {
                ("front", "the error of `FIELD` at a front of its storage", "loosen time.tolerance, or use fewer cells")
            }
            Cause::Accuracy | Cause::Reaction if jumps => (
                "switch",
                "a jump in the equation of `FIELD`",
                "smooth the jump, as with tanh, or write it as a bound or a `storage` if it stands for one",
            ),
            Cause::Accuracy => ("accuracy", "the error of `FIELD`", "loosen time.tolerance, or end the run earlier"),
            Cause::Growth => (
                "growth",
                "the error of `FIELD` where it is small and can grow back",
                "loosen time.tolerance, or add a small source if values that small have no meaning",
            ),
            Cause::ImplicitSolve if self.order == 4 && model.needs_newton() => (
                "implicit_solve",
                "the error that Newton's iteration leaves in `FIELD`",
                "remove method.stencil, since the iteration converges fast only with the stencil of order 2",
            ),
            Cause::ImplicitSolve => (
                "implicit_solve",
                "the error that the implicit solve leaves in `FIELD`",
                "loosen time.tolerance or use fewer cells, since the solve takes one axis and one field at a time",
            ),
            Cause::Threshold => (
                "threshold",
                "a narrow band, a peak or a pole in the equation of `FIELD`",
                "widen it, or write it as `at_least`, `at_most` or `storage`",
            ),
            Cause::Sign => (
                "sign",
                "keeping `FIELD` or its pressure from becoming negative",
                "check that no source or wall drains what is already empty, or give the field `at_least = 0`",
            ),
            Cause::Reaction => ("reaction", "the stability of the reactions of `FIELD`", implicit),
            Cause::Transport => ("transport", "the transport of `FIELD`", COARSER),
            Cause::Stability if model.grid.axes().any(|axis| model.diffuses(unknown, axis)) => {
                ("diffusion", "the stability of the diffusion of `FIELD`", implicit)
            }
            Cause::Stability => ("waves", "the stability of the shortest waves of `FIELD`", COARSER),
            Cause::Forcing => {
                ("forcing", "jumps and pulses of the data in time", "average the data, or give fewer rows")
            }
            Cause::Output => ("output", "the times of the snapshots and the end", "ask for fewer snapshots"),
            Cause::MaxStep => ("max_dt", "time.max_dt", "raise it"),
            Cause::GivenStep => {
                ("given_step", "time.dt or time.cfl", "raise it, or let time.tolerance choose the steps")
            }
        }
    }
}
