//! Weak and strong scaling within one job: its first ranks work while the rest sleep.

use convolt_io::{Error, ProblemFile, Scale};
use convolt_solver::{Comm, Layout, Options, Problem, StepRule};
use serde_json::json;

use crate::app::{App, nodes};
use crate::measure::{MeasureArgs, Stepper, Subject};
use crate::table::{Plot, cells_of};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Weak,
    Strong,
}

/// The grid of `ranks` ranks over a problem's axes that is nearest to a square or a cube.
pub fn roundest_layout(ranks: usize, problem: &Problem) -> Layout {
    let fitting =
        Layout::all(ranks).filter(|layout| layout.0[problem.grid.dimension()..].iter().all(|&count| count == 1));
    fitting.min_by_key(|layout| layout.0.iter().sum::<usize>()).unwrap_or(Layout([ranks, 1, 1]))
}

/// The problem repeated once per rank, as the paper does it, so that Δx and Δt stay as they are.
pub fn replicated(subject: &Subject, problem: &Problem, layout: Layout, comm: &Comm) -> Result<ProblemFile, Error> {
    let (grid, axes) = (&problem.grid, 0..problem.grid.dimension());
    let cells: Vec<usize> = axes.clone().map(|axis| grid.cells[axis] * layout.0[axis]).collect();
    let upper: Vec<f64> =
        axes.map(|axis| grid.lower[axis] + (grid.upper[axis] - grid.lower[axis]) * layout.0[axis] as f64).collect();
    let mut overrides = vec![format!("grid.cells={cells:?}"), format!("grid.upper={upper:?}")];
    if let StepRule::Fixed(step) = problem.time.step {
        overrides.push(format!("time.dt={step:e}"));
    }
    subject.load(comm, &overrides)
}

pub fn scaling(app: &App, args: &MeasureArgs, kind: Kind) -> Result<(), Error> {
    let (world, mut options) = (&app.job.world, args.solver.options(app));
    if !app.has_cores_for(options.threads) {
        return Err(Error::Input(
            "the workers outnumber the cores, which would measure no scaling; use fewer ranks or threads".into(),
        ));
    }
    if world.size() == 1 {
        app.warn("a job of one rank gives one point; start this under mpirun");
    }
    let (name, title) = if kind == Kind::Weak { ("weak", "Weak scaling") } else { ("strong", "Strong scaling") };
    let mut table = args.table(app, name, title, &options)?;
    let counts: Vec<usize> =
        (0..).map(|power| 1 << power).take_while(|&count| count < world.size()).chain([world.size()]).collect();
    for subject in args.subjects(app, 4096)? {
        let (base, mut rate_alone) = (subject.load(world, &[])?, None);
        for &ranks in &counts {
            options.layout = (kind == Kind::Weak).then(|| roundest_layout(ranks, base.problem()));
            let measure = |options: &Options, comm: &Comm| {
                let file = options
                    .layout
                    .map_or(Ok(base.clone()), |layout| replicated(&subject, base.problem(), layout, comm))?;
                let mut stepper = [Stepper::new(file, options.clone(), comm)?];
                let samples = args.time_steps(&mut stepper)?.remove(0);
                Ok((
                    stepper[0].unknowns() / samples.median(),
                    samples,
                    cells_of(stepper[0].solver.problem()),
                    nodes(comm),
                ))
            };
            let measured = app.job.on_first(ranks, |comm| {
                measure(&options, comm).inspect_err(|error| {
                    if let Error::Local(_) = error {
                        crate::abort(app, error)
                    }
                })
            });
            // The ranks that slept have yet to hear of a failure.
            let measured =
                world.agree(measured.transpose().map_err(|error| error.to_string())).map_err(Error::Running)?;
            let Some((rate, samples, cells, nodes)) = measured else { continue };
            let speedup = rate / *rate_alone.get_or_insert(rate);
            table.rows.push(json!({
                "problem": subject.name,
                "ranks": ranks,
                "nodes": nodes,
                "cells": cells,
                "step_seconds": samples.median(),
                "spread": samples.spread(),
                "dof_per_second": rate,
                "dof_per_node_second": rate / nodes as f64,
                "speedup": speedup,
                "efficiency": speedup / ranks as f64,
            }));
        }
    }
    table.present(
        app,
        &Plot {
            x: ("ranks", Scale::Log),
            y: (&["efficiency"], Scale::FromZero),
            y_label: "efficiency",
            lines: &["problem"],
        },
    )
}
