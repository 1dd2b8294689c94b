//! An explicit Runge-Kutta method with an estimate of its error, as the controlled scheme uses it.
//!
//! The state is the unknowns u and their rates F(u). A step forms u⁺ and its error, and then F(u⁺). That does not
//! depend on the length of the next step, so it is formed while the ranks agree on the error. The results
//! are tentative: they only replace the state if the step is accepted.

use convolt_expr::{Expr, Variable};

use super::gauges::{Gauges, Outcome};
use super::table::Table;
use crate::Problem;
use crate::program::{Builder, Parameter, Place, Program, Style, Value, WallEdit};
use crate::space::stencils::{Rate, Stage, System};
use crate::terms::imposed_values;

pub(super) fn step(problem: &Problem, system: &System, table: &'static Table, style: Style) -> (Program, Gauges) {
    let (mut builder, state) = Builder::new(style, 2 * system.equations.len());
    let (start, first_rates) = state.split_at(system.equations.len());
    let mut stages = Stages { system, table, start, rates: vec![first_rates.to_vec()] };
    for _ in 1..table.rows.len() {
        stages.add(&mut builder);
    }
    let (mut last, last_rates) = stages.add(&mut builder);

    // A step of length zero must give the state back, even where its rates are not finite.
    let advanced = |(old, change): (&Value, Expr)| Parameter::Step.expr().select(old.expr() + change, old.expr());
    let (sums, time) = (start.iter().zip(stages.changes(table.weights)).map(advanced), Parameter::TimeAfter.expr());
    let results = imposed(last.builder, system, sums.collect(), &time);
    let estimates = stages.changes(table.error);
    let outcome = Outcome { results: &results, estimates: &estimates, first_rates, last_rates: &last_rates };
    let (gauges, measures) = Gauges::new(problem, system, table, &mut last, &outcome);
    builder.end_stage(&results);

    let next_rates = arrays(&Stage::new(&mut builder, system, results.clone(), time).rates());
    builder.end_stage(&next_rates);
    let mut program = builder.finish([results, next_rates].concat(), measures);
    (program.is_tentative, program.watched) = (true, gauges.unknowns.iter().map(|gauge| gauge.errors).collect());
    (program, gauges)
}

/// The stages that have been written so far.
struct Stages<'a> {
    system: &'a System,
    table: &'a Table,
    start: &'a [Value],
    /// By stage and unknown.
    rates: Vec<Vec<Value>>,
}

impl<'a> Stages<'a> {
    /// Per unknown, `Δt Σ_j weights[j] F_j`.
    fn changes(&self, weights: &[f64]) -> Vec<Expr> {
        let change = |unknown: usize| {
            let terms = self.rates.iter().zip(weights).map(|(rates, &weight)| rates[unknown].expr() * weight);
            Parameter::Step.expr() * terms.sum::<Expr>()
        };
        (0..self.start.len()).map(change).collect()
    }

    /// Writes the next stage and its rates.
    fn add<'b>(&mut self, builder: &'b mut Builder) -> (Stage<'b>, Vec<Rate>)
    where
        'a: 'b,
    {
        let number = self.rates.len();
        let sums =
            self.start.iter().zip(self.changes(self.table.rows[number - 1])).map(|(old, change)| old.expr() + change);
        let time = Parameter::StageTime(number).expr();
        let values = imposed(builder, self.system, sums.collect(), &time);
        builder.end_stage(&[&values[..], &self.rates[number - 1]].concat());
        let mut stage = Stage::new(builder, self.system, values, time);
        let rates = stage.rates();
        self.rates.push(arrays(&rates));
        (stage, rates)
    }
}

fn arrays(rates: &[Rate]) -> Vec<Value> {
    rates.iter().map(|rate| rate.array).collect()
}

/// The unknowns as arrays, from these `sums` and the Dirichlet data at a time.
fn imposed(builder: &mut Builder, system: &System, sums: Vec<Expr>, time: &Expr) -> Vec<Value> {
    let on_walls = |unknown: usize, array: Value| {
        let edit = |(axis, side, data): (_, _, Expr)| {
            let data = data.substitute(&|variable| match variable {
                Variable::Time => Some(time.clone()),
                Variable::Field { index, .. } => {
                    Some(if index == unknown { array.expr() } else { sums[index].clone() })
                }
                _ => None,
            });
            WallEdit { axis, side, depth: 0, formula: Parameter::Step.expr().select(data, array.expr()) }
        };
        imposed_values(&system.equations, unknown).into_iter().map(edit).collect()
    };
    let array = |(unknown, sum)| builder.edited(sum, Place::Points, |array| on_walls(unknown, array));
    sums.iter().enumerate().map(array).collect()
}
