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
    let unknowns = 0..system.equations.len();
    let (mut builder, state) = Builder::new(style, 2 * unknowns.len());
    let (start, first_rates) = state.split_at(unknowns.len());
    // By stage and unknown.
    let mut rates = vec![first_rates.to_vec()];
    let change = |rates: &[Vec<Value>], weights: &[f64], unknown: usize| {
        let terms = rates.iter().zip(weights).map(|(rates, &weight)| rates[unknown].expr() * weight);
        Parameter::Step.expr() * terms.sum::<Expr>()
    };

    let last = table.rows.len();
    for (number, row) in (1..).zip(table.rows) {
        let time = Parameter::StageTime(number).expr();
        let sums = unknowns.clone().map(|unknown| start[unknown].expr() + change(&rates, row, unknown));
        let values = imposed(&mut builder, system, sums.collect(), &time);
        builder.end_stage(&[&values[..], &rates[number - 1]].concat());
        let mut stage = Stage::new(&mut builder, system, &values, time);
        let own: Vec<Rate> = unknowns.clone().map(|unknown| stage.rate(unknown)).collect();
        rates.push(own.iter().map(|rate| rate.array).collect());
        if number < last {
            continue;
        }

        // A step of length zero must give the state back, even where its rates are not finite.
        let advanced = |unknown: usize| {
            let old = start[unknown].expr();
            Parameter::Step.expr().select(&old + change(&rates, table.weights, unknown), &old)
        };
        let time = Parameter::TimeAfter.expr();
        let results = imposed(stage.builder, system, unknowns.clone().map(advanced).collect(), &time);
        let estimates: Vec<Expr> = unknowns.clone().map(|unknown| change(&rates, table.error, unknown)).collect();
        let outcome = Outcome { results: &results, estimates: &estimates, first_rates, last_rates: &own };
        let (gauges, measures) = Gauges::new(problem, system, table, &mut stage, &outcome);
        builder.end_stage(&results);

        let mut stage = Stage::new(&mut builder, system, &results, time);
        let next_rates: Vec<Value> = unknowns.clone().map(|unknown| stage.rate(unknown).array).collect();
        builder.end_stage(&next_rates);
        let mut program = builder.finish([results, next_rates].concat(), measures);
        (program.is_tentative, program.watched) = (true, gauges.unknowns.iter().map(|gauge| gauge.errors).collect());
        return (program, gauges);
    }
    unreachable!("a table has more than one stage")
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
