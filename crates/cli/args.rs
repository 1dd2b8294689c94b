//! The commands' arguments.

use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use convolt_io::{Error, ProblemFile};
use convolt_solver::{Isa, Layout, Options, Schedule};

use crate::app::App;
use crate::values;

#[derive(Args)]
pub struct ProblemArgs {
    /// The problem, in TOML
    pub file: PathBuf,
    /// Override a key of the file, as in 'grid.cells=[64,64]'; no value removes the key
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

impl ProblemArgs {
    /// *Collective.* `more` overrides come after the user's.
    pub fn load(&self, app: &App, more: &[String]) -> Result<ProblemFile, Error> {
        ProblemFile::load(&self.file, &[&self.set, more].concat(), &app.job.world)
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum ScheduleName {
    /// As few passes over memory as the messages allow
    Fused,
    /// A pass for each box of the paper's task chart
    Staged,
}

#[derive(Args)]
#[command(next_help_heading = "How to run")]
pub struct SolverArgs {
    /// Workers per rank [default: this rank's share of the cores]
    #[arg(long, value_name = "N", value_parser = values::threads)]
    pub threads: Option<usize>,
    /// The rank grid, such as 3x2 [default: the one with the least surface]
    #[arg(long, value_name = "GRID")]
    pub ranks: Option<Layout>,
    /// How a step is cut into tasks
    #[arg(long, default_value = "fused")]
    pub schedule: ScheduleName,
    /// Hold back every message by this long, such as 5ms
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub latency: Option<Duration>,
    /// Finish every exchange before computing on
    #[arg(long)]
    pub no_overlap: bool,
    /// Points per axis in a tile, such as 64x248 [default: a size that suits the cache]
    #[arg(long, value_name = "SIZE", value_parser = values::tile)]
    pub tile: Option<[usize; 3]>,
    /// The instruction set of the kernels [default: the fastest here]
    #[arg(long, value_name = "NAME", value_parser = values::isa)]
    pub isa: Option<Isa>,
}

impl SolverArgs {
    /// *Collective.*
    pub fn options(&self, app: &App) -> Options {
        let mut options = Options::default();
        (options.threads, options.layout, options.tile) = (app.threads(self.threads), self.ranks, self.tile);
        options.schedule = if self.schedule == ScheduleName::Staged { Schedule::Staged } else { Schedule::Fused };
        (options.latency, options.overlap) = (self.latency.unwrap_or_default(), !self.no_overlap);
        options.isa = self.isa.unwrap_or(options.isa);
        options
    }
}

#[derive(Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub problem: ProblemArgs,
    /// Stop after this many steps
    #[arg(long, value_name = "N")]
    pub steps: Option<u64>,
    /// Stop with a checkpoint after this long, such as 55m or 01:55:00
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub wall_time: Option<Duration>,
    /// Where to write fields, history and checkpoints
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Continue from the checkpoint in the output directory
    #[arg(long, conflicts_with = "overwrite")]
    pub resume: bool,
    /// Replace earlier results in the output directory
    #[arg(long, alias = "force")]
    pub overwrite: bool,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    pub json: bool,
    /// Write one Perfetto trace of all ranks
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,
    /// Trace only these steps, such as 10..20
    #[arg(long, value_name = "STEPS", value_parser = values::steps, requires = "trace")]
    pub trace_steps: Option<Range<u64>>,
    /// Say what a rank waits for when it has made no progress for this long; 0 for never
    #[arg(long, value_name = "TIME", value_parser = values::duration, default_value = "60s")]
    pub watchdog: Duration,
    /// Where a stalled rank also writes its graph, with each task's state
    #[arg(long, value_name = "DIR")]
    pub stall_dumps: Option<PathBuf>,
    #[command(flatten)]
    pub solver: SolverArgs,
}

impl RunArgs {
    /// The watchdog's time, unless it is off.
    pub fn patience(&self) -> Option<Duration> {
        Some(self.watchdog).filter(|time| !time.is_zero())
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum GraphFormat {
    Dot,
    Json,
    /// Drawn by Graphviz
    Svg,
    /// The step's formulas, stencils, messages and solves on whole arrays, before they are cut into tasks
    Operations,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum GraphKind {
    Step,
    /// A step with the limiters and the projection that a run may come to need
    GuardedStep,
    /// The derived quantities, between steps
    Derived,
    /// The fluxes through the walls, between steps
    WallFlux,
}

#[derive(Args)]
pub struct GraphArgs {
    #[command(flatten)]
    pub problem: ProblemArgs,
    /// Whose graph to print, in the grid given by --ranks
    #[arg(long, value_name = "R", default_value_t = 0)]
    pub rank: usize,
    /// What to print
    #[arg(long, default_value = "dot", default_value_if("json", "true", "json"))]
    pub format: GraphFormat,
    /// Which graph to print
    #[arg(long, default_value = "step")]
    pub of: GraphKind,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    pub json: bool,
    /// Show every task, instead of one box for those that do the same to different tiles
    #[arg(long)]
    pub all_tasks: bool,
    #[command(flatten)]
    pub solver: SolverArgs,
}

#[derive(Args)]
pub struct ReportArgs {
    /// A file from `convolt run --trace`
    pub trace: PathBuf,
    /// Look only at these steps, such as 10..20
    #[arg(long, value_name = "STEPS", value_parser = values::steps)]
    pub steps: Option<Range<u64>>,
    /// Also draw a timeline: of the chosen steps, or else of three in the middle
    #[arg(long, value_name = "FILE")]
    pub svg: Option<PathBuf>,
    /// Print one JSON object in place of the text
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct ConvergeArgs {
    #[command(flatten)]
    pub problem: ProblemArgs,
    /// How many times to halve the cells' width
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u32).range(1..=20))]
    pub levels: u32,
    #[command(flatten)]
    pub table: TableArgs,
    #[command(flatten)]
    pub solver: SolverArgs,
}

#[derive(Args)]
pub struct TableArgs {
    /// Also write the table as CSV and its plot as PNG, into this directory
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace an earlier table and plot there
    #[arg(long, alias = "force")]
    pub overwrite: bool,
    /// Print one JSON object in place of the table
    #[arg(long)]
    pub json: bool,
}
