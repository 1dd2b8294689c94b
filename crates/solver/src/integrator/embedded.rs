//! One step of a Runge-Kutta method with an estimate of its error, for either table of the controlled scheme.
//!
//! The state is the unknowns u and their rates F(u). A step forms u⁺ and its error, and then F(u⁺). That does not
//! depend on the length of the next step, so it is formed while the ranks agree on the error. The results
//! are tentative: they only replace the state if the step is accepted.

use convolt_expr::Expr;

use super::factors::{Factors, weighted};
use super::gauges::Gauges;
use super::imposing::{advanced, imposed};
use super::measuring::Outcome;
use super::table::Table;
use crate::Problem;
use crate::program::{Builder, Parameter, Program, Style, Value};
use crate::space::stencils::{Rate, Stage, System};
use crate::terms::End;

pub(super) fn step(problem: &Problem, system: &System, table: &'static Table, style: Style) -> (Program, Gauges) {
    let (mut builder, state) = Builder::new(style, 2 * system.equations.len());
    let (start, first_rates) = state.split_at(system.equations.len());
    let factors = table.implicit.as_ref().map(|_| Factors::new(&mut builder, system, table, start, first_rates));
    let mut stages = Stages { system, table, start, factors, increments: Vec::new() };
    stages.take(&mut builder, first_rates.to_vec());
    for _ in 1..table.rows.len() {
        stages.add(&mut builder);
    }
    let (mut last, last_rates) = stages.add(&mut builder);

    let [mut changes, mut estimates] = [table.weights, table.error].map(|weights| stages.changes(weights));
    let mut hidden = vec![0.0.into(); start.len()];
    if let Some(factors) = stages.factors.as_ref().filter(|factors| factors.is_product()) {
        // Judging needs the estimates' halos. The changes wait for those in memory, as one array in place of four.
        let [kept_changes, kept_estimates] =
            [&changes, &estimates].map(|all| Vec::from_iter(all.iter().map(|own| last.builder.map(own))));
        last.builder.end_stage(&[&kept_changes[..], &kept_estimates].concat());
        hidden = factors.hidden_errors(last.builder, &kept_estimates);
        [changes, estimates] = [kept_changes, kept_estimates].map(|all| all.into_iter().map(Value::expr).collect());
    }
    let sums = start.iter().zip(&changes).map(|(old, change)| advanced(&old.expr(), change));
    let time = Parameter::TimeAfter.expr();
    let results = imposed(last.builder, system, sums.collect(), &time, |_| true);
    let (changes, estimates, hidden) = (&changes, &estimates, &hidden);
    let outcome = Outcome { results: &results, changes, estimates, hidden, first_rates, last_rates: &last_rates };
    let (gauges, measures) = Gauges::new(problem, system, &table.traits, &mut last, &outcome);
    builder.end_stage(&results);

    let next_rates = arrays(&Stage::new(&mut builder, system, results.clone(), time).rates());
    builder.end_stage(&next_rates);
    (builder.finish_tentative([results, next_rates].concat(), measures, gauges.watched()), gauges)
}

/// The stages that have been written so far.
struct Stages<'a> {
    system: &'a System,
    table: &'a Table,
    start: &'a [Value],
    /// If the table is implicit.
    factors: Option<Factors<'a>>,
    /// By stage and unknown. An explicit table has the rates here, which still lack the factor Δt.
    increments: Vec<Vec<Value>>,
}

impl<'a> Stages<'a> {
    /// Per unknown, `Σ_j weights[j] U_j`.
    fn changes(&self, weights: &[f64]) -> Vec<Expr> {
        let scale = if self.factors.is_some() { Parameter::One } else { Parameter::Step };
        (0..self.start.len()).map(|unknown| scale.expr() * weighted(&self.increments, weights, unknown)).collect()
    }

    /// Writes the increments that follow from the next stage's rates.
    fn take(&mut self, builder: &mut Builder, rates: Vec<Value>) {
        let solved = self.factors.as_ref().map(|factors| factors.increments(builder, &rates, &self.increments));
        self.increments.push(solved.unwrap_or(rates));
    }

    /// Writes the next stage, its rates and its increments.
    fn add<'b>(&mut self, builder: &'b mut Builder) -> (Stage<'b>, Vec<Rate>)
    where
        'a: 'b,
    {
        let number = self.increments.len();
        let sums =
            self.start.iter().zip(self.changes(self.table.rows[number - 1])).map(|(old, change)| old.expr() + change);
        let time = Parameter::StageTime(number).expr();
        // Implicit increments move the walls themselves, wherever their data are known beforehand.
        let is_imposed = |end: &End| self.factors.is_none() || !end.imposes_known_values();
        let values = imposed(builder, self.system, sums.collect(), &time, is_imposed);
        self.increments[number - 1].iter().for_each(|&increment| builder.store(increment));
        builder.end_stage(&[&values[..], &self.increments[number - 1]].concat());
        let mut stage = Stage::new(builder, self.system, values, time);
        let rates = stage.rates();
        self.take(stage.builder, arrays(&rates));
        (stage, rates)
    }
}

fn arrays(rates: &[Rate]) -> Vec<Value> {
    rates.iter().map(|rate| rate.array).collect()
}
