//! How much of a delay on every message the task graph hides.

use std::time::Duration;

use clap::Args;
use convolt_io::{Error, Scale};
use convolt_solver::Schedule;
use serde_json::json;

use crate::app::App;
use crate::measure::{MeasureArgs, Stepper};
use crate::table::Plot;
use crate::values;

#[derive(Args)]
pub struct OverlapArgs {
    /// Delays to try, as shares of the step time, with commas between
    #[arg(long, value_name = "SHARES", value_delimiter = ',', default_value = "0.2", value_parser = values::positive)]
    delays: Vec<f64>,
    #[command(flatten)]
    measure: MeasureArgs,
}

pub fn overlap(app: &App, OverlapArgs { delays, measure }: &OverlapArgs) -> Result<(), Error> {
    let (world, mut options) = (&app.job.world, measure.solver.options(app));
    if world.size() == 1 {
        return Err(Error::Input("one rank sends no messages; start this with `mpirun -n 2`".into()));
    }
    let mut table =
        measure.table(app, "overlap", "Step time with every message delayed, over that without", &options)?;
    for subject in measure.subjects(app, 4096)? {
        for schedule in [Schedule::Fused, Schedule::Staged] {
            options.schedule = schedule;
            let start = |latency: Duration, overlap: bool| {
                let mut options = options.clone();
                (options.latency, options.overlap) = (latency, overlap);
                Stepper::new(subject.load(world, &[])?, options, world)
            };
            let mut steppers = vec![start(Duration::ZERO, true)?];
            let step = measure.time_steps(&mut steppers)?[0].median();
            for &delay in delays {
                let latency = Duration::try_from_secs_f64(delay * step)
                    .map_err(|error| Error::Input(format!("--delays: {error}")))?;
                steppers.truncate(1);
                steppers.extend([start(latency, true)?, start(latency, false)?]);
                let samples = measure.time_steps(&mut steppers)?;
                table.rows.push(json!({
                    "problem": subject.name,
                    "schedule": format!("{schedule:?}").to_lowercase(),
                    "step_seconds": samples[0].median(),
                    "spread": samples[0].spread(),
                    "delay": latency.as_secs_f64() / samples[0].median(),
                    "overlap": samples[1].over(&samples[0]),
                    "no_overlap": samples[2].over(&samples[0]),
                }));
            }
        }
    }
    let (y, lines) = ((&["overlap", "no_overlap"][..], Scale::Linear), &["problem", "schedule"]);
    table.present(app, &Plot { x: ("delay", Scale::FromZero), y, y_label: "step time over that without delay", lines })
}
