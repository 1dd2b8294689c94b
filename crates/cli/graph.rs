//! `convolt graph`.

use std::io::{self, Write};
use std::process::{Command, Stdio};

use convolt_io::spelling::Spelling;
use convolt_io::{Error, ProblemFile};
use convolt_solver::{Graph, Outline};

use crate::app::{App, json_text};
use crate::args::{GraphArgs, GraphFormat, GraphKind};

pub fn graph(app: &App, args: &GraphArgs) -> Result<(), Error> {
    app.print(&text(app, args, &args.problem.load(app, &[])?)?)
}

pub fn text(app: &App, args: &GraphArgs, file: &ProblemFile) -> Result<String, Error> {
    let (problem, options, explain) = (file.problem().clone(), args.solver.options(app), |error| file.explain(error));
    let kind = match args.of {
        GraphKind::Step => Graph::Step,
        GraphKind::GuardedStep => Graph::GuardedStep,
        GraphKind::Derived => Graph::Derived,
        GraphKind::WallFlux => Graph::WallFlux,
    };
    if args.format == GraphFormat::Operations {
        return Outline::operations_of(kind, problem, options, args.rank).map_err(explain);
    }
    let graph = Outline::of(kind, problem, options, args.rank).map_err(explain)?.graph;
    let dump = if args.all_tasks { graph } else { graph.collapsed() };
    match args.format {
        GraphFormat::Json => Ok(json_text(&serde_json::json!(dump))),
        GraphFormat::Svg => {
            let instead = Spelling("--format dot", "format=\"dot\"");
            let fix = format!("install Graphviz (the package `graphviz`), or use {instead}");
            let explain = |error| format!("cannot run `dot`: {error}; {fix}");
            Ok(app.once(|| draw(&dump.to_dot()).map_err(explain))?.unwrap_or_default())
        }
        _ => Ok(dump.to_dot()),
    }
}

fn draw(dot: &str) -> io::Result<String> {
    let mut child = Command::new("dot").arg("-Tsvg").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    // Graphviz reads the whole graph before it writes, so neither side can block the other.
    let sent = child.stdin.take().expect("it is piped").write_all(dot.as_bytes());
    let output = child.wait_with_output()?;
    sent?;
    if !output.status.success() {
        return Err(io::Error::other(output.status.to_string()));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into())
}
