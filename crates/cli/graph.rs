//! `convolt graph`.

use std::io::{self, Write};
use std::process::{Command, Stdio};

use convolt_io::{Error, ProblemFile};
use convolt_solver::Outline;

use crate::app::{App, json_text};
use crate::args::{GraphArgs, GraphFormat};

pub fn graph(app: &App, args: &GraphArgs) -> Result<(), Error> {
    app.print(&text(app, args, &args.problem.load(app, &[])?)?)
}

pub fn text(app: &App, args: &GraphArgs, file: &ProblemFile) -> Result<String, Error> {
    let outline = Outline::new(file.problem().clone(), args.solver.options(app), args.rank)
        .map_err(|error| file.explain(error))?;
    let dump = if args.all_tasks { outline.graph } else { outline.graph.collapsed() };
    match args.format {
        GraphFormat::Dot => Ok(dump.to_dot()),
        GraphFormat::Json => Ok(json_text(&serde_json::json!(dump))),
        GraphFormat::Svg => {
            let explain = |error| {
                format!("cannot run `dot`: {error}; install Graphviz (the package `graphviz`), or use --format dot")
            };
            Ok(app.once(|| draw(&dump.to_dot()).map_err(explain))?.unwrap_or_default())
        }
    }
}

fn draw(dot: &str) -> io::Result<String> {
    let mut child = Command::new("dot").arg("-Tsvg").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    // Graphviz reads the whole graph before it writes, so neither side can block the other.
    let sent = child.stdin.take().expect("it is piped").write_all(dot.as_bytes());
    let output = child.wait_with_output()?;
    sent?;
    output
        .status
        .success()
        .then(|| String::from_utf8_lossy(&output.stdout).into())
        .ok_or(io::Error::other(output.status.to_string()))
}
