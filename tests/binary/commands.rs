//! What each command prints. Timings are only checked for being there.

use serde_json::Value;

use crate::support::process::{BINARY, Folder, Running};
use crate::support::solve::config;

const QUICKLY: &str = "--cells 48 --rounds 1 --sample 1ms --threads 1 --json";

fn column(table: &Value, name: &str) -> Vec<f64> {
    table["rows"].as_array().unwrap().iter().filter_map(|row| row[name].as_f64()).collect()
}

#[test]
fn run_prints_the_keys_that_scripts_use() {
    let summary = Folder::of("advection", "grid.cells=[32,32]").run("run p.toml --threads 2 --json").json();
    assert_eq!([&summary["steps"], &summary["ranks"], &summary["threads"]], [32, 1, 2]);
    let number = |pointer: &str| summary.pointer(pointer).and_then(Value::as_f64).unwrap();
    assert_eq!(number("/time"), std::f64::consts::TAU);
    assert!((number("/dof_per_second") * number("/step_seconds") - 1024.0).abs() < 1e-6);
    assert_eq!(number("/dof_per_second"), number("/dof_per_node_second"));
    assert!((number("/fields/u/integral") - std::f64::consts::PI.powi(2)).abs() < 1e-12);
    assert!((number("/fields/u/error_linf") - 0.3510733236).abs() < 1e-9);
    assert!(number("/fields/u/min") < number("/fields/u/max") && number("/fields/u/error_l2") > 0.0);
}

#[test]
fn every_shipped_file_is_an_example() {
    let folder = Folder::with("");
    let list = folder.run("example").succeeds().stdout;
    assert_eq!(
        list.lines().count(),
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/configs")).unwrap().count()
    );
    for name in list.lines().map(|line| line.split(' ').next().unwrap()) {
        assert_eq!(folder.run(&format!("example {name}")).stdout, config(name));
        let docs = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("docs");
        let picture = format!("images/gallery/{name}.png");
        assert!(
            docs.join(&picture).exists()
                && std::fs::read_to_string(docs.join("gallery.md")).unwrap().contains(&picture),
            "{name}"
        );
    }
}

#[test]
fn rust_log_chooses_what_is_logged() {
    let folder = Folder::of("advection", "grid.cells=[32,32]; time.order=3; time.end=pi/2");
    assert_eq!(folder.run("run p.toml").stderr, "");
    let ended = Running::new(folder.command(1, BINARY, "run p.toml --json").env("RUST_LOG", "debug")).wait();
    assert!(ended.stderr.contains("building the step's graph") && ended.json()["steps"] == 8);
}

#[test]
fn converge_shows_the_order_with_or_without_an_exact_solution() {
    let folder = Folder::of("advection", "grid.cells=[32,32]; time.order=2; time.end=1; time.dt=0.05");
    for (arguments, orders) in [("--out out", 2), ("--set field.u.exact=", 1)] {
        let observed =
            column(&folder.run(&format!("converge p.toml --levels 2 --json {arguments}")).json(), "order_linf");
        assert!(observed.len() == orders && observed.iter().all(|order| (order - 2.0).abs() < 0.1), "{observed:?}");
    }
    assert_eq!(folder.names("out", ""), ["converge.csv", "converge.png"]);
    folder.run("converge p.toml --out out").fails(2, &["--overwrite"]);
}

#[test]
fn bench_and_the_studies_fill_their_tables() {
    let folder = Folder::of("diffusion", "");
    for (command, name, rows) in [
        ("bench", "share_of_copy", 3),
        ("bench --with all", "cost_per_point", 68),
        ("study tiles p.toml --isa scalar", "dof_per_second", 10),
        ("study cfl p.toml", "error_linf", 14),
        ("study orders p.toml --set grid.cells=[4,4]", "error_linf", 15),
        ("study weak p.toml", "efficiency", 1),
        ("study projection p.toml", "efficiency", 12),
    ] {
        let values = column(&folder.run(&format!("{command} {QUICKLY} --out out --overwrite")).json(), name);
        assert!(values.len() == rows && values.iter().all(|&value| value > 0.0), "{command}: {values:?}");
    }
    assert_eq!((folder.names("out", ".png").len(), folder.names("", "")), (6, vec!["out".into(), "p.toml".into()]));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn bench_and_the_studies_run_under_mpirun() {
    let folder = Folder::of("diffusion", "");
    assert_eq!(folder.run_on(2, &format!("bench p.toml --with tracing {QUICKLY}")).json()["ranks"], 2);
    assert_eq!(column(&folder.run_on(2, &format!("study overlap p.toml {QUICKLY}")).json(), "no_overlap").len(), 2);
    for (study, cells) in [("weak", "96x48"), ("strong", "48x48")] {
        let ended = folder.run_on(2, &format!("study {study} p.toml {QUICKLY}"));
        if std::thread::available_parallelism().unwrap().get() < 2 {
            ended.fails(2, &["outnumber the cores"]);
        } else {
            assert_eq!(ended.json()["rows"][1]["cells"], cells);
            folder.run_on(2, &format!("study {study} p.toml --set grid.cells=[2,2]")).fails(2, &["cells"]);
        }
    }
    folder.run_on(2, "study strong p.toml --threads 1024").fails(2, &["outnumber the cores"]);
}
