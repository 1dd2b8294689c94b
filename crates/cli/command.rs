//! The list of commands.

use clap::{Parser, Subcommand};

use crate::args::{ConvergeArgs, GraphArgs, ReportArgs, RunArgs};

/// Solve time-dependent PDEs by successive convolution, alone or under mpirun
#[derive(Parser)]
#[command(
    name = "convolt",
    version,
    after_help = "Start with: convolt example advection > a.toml && convolt run a.toml"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Solve a problem
    Run(RunArgs),
    /// Print one step's task graph, for any rank of any layout
    Graph(GraphArgs),
    /// Summarize a trace: time by task kind, idle time, hidden and exposed communication
    Report(ReportArgs),
    /// Refine the grid, and print errors and observed orders
    Converge(ConvergeArgs),
    /// Measure update rates beside a memory copy
    Bench(crate::bench::BenchArgs),
    /// Measure scaling, tiles, step sizes, orders or overlap, with a table and a plot
    #[command(subcommand)]
    Study(crate::study::Study),
    /// List the built-in problem files, or print one
    Example {
        /// The one to print
        name: Option<String>,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}
