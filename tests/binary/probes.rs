//! `probes.csv`, and derived quantities in the other outputs.

use std::f64::consts::PI;

use crate::support::process::{Folder, wait_until};
use crate::support::solve::distance;

/// u = x + 10y + t, which interpolation gives back exactly, and a vector that is derived from it.
const RAMP: &str = "grid = { cells = [12, 9], upper = 1, stretch.x = 's^2' }\ntime = { end = 1, max_dt = 0.03 }\n\
    define = { e = 'x + 10*y + t', q = '-t*grad(u)' }\n\
    field.u = { initial = 'e', rate = 'laplace(u) + 1', boundary = { x.dirichlet = 'e', y.dirichlet = 'e' } }\n\
    output = { probes = [[0.5, 0.2], [1, 0]], derived = ['q'], every = 0.5, formats = ['npy', 'png'] }";

fn check_ramp(ranks: usize) {
    let folder = Folder::with(RAMP);
    let summary = folder.run_on(ranks, "run p.toml --out out --json").json();
    let header =
        "time,u(x=0.5 y=0.2),u(x=1.0 y=0.0),q_x(x=0.5 y=0.2),q_x(x=1.0 y=0.0),q_y(x=0.5 y=0.2),q_y(x=1.0 y=0.0)\n";
    assert!(folder.text("out/probes.csv").starts_with(header));
    let rows = folder.rows("out/probes.csv");
    assert_eq!(rows.len() as u64, summary["steps"].as_u64().unwrap() + 1);
    for (row, time) in rows.iter().map(|row| (&row[1..], row[0])) {
        assert!(distance(row, &[2.5 + time, 1.0 + time, -time, -time, -10.0 * time, -10.0 * time]) < 1e-9, "{row:?}");
    }

    assert!((summary["fields"]["q_y"]["integral"].as_f64().unwrap() + 10.0).abs() < 1e-9);
    assert!(
        distance(&folder.npy("out/q_x_00001.npy"), &[-0.5; 130]) < 1e-9 && folder.path("out/q_y_00002.png").exists()
    );
    assert!(folder.text("out/history.csv").lines().next().unwrap().contains("q_y.min,q_y.max,q_y.integral"));
    assert!(
        distance(&folder.npy("out/grid.x.npy"), &Vec::from_iter((0..=12).map(|i| f64::from(i * i) / 144.0))) < 1e-15
    );
    assert!(distance(&folder.npy("out/grid.y.npy"), &Vec::from_iter((0..=9).map(|j| f64::from(j) / 9.0))) < 1e-15);
}

#[test]
fn every_step_has_a_row_and_derived_quantities_are_in_every_output() {
    check_ramp(1);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn ranks_share_the_probes_and_the_derivatives() {
    check_ramp(6);
}

#[test]
fn a_probe_reads_across_a_periodic_end_and_changes_no_bit_of_the_run() {
    for step in ["time.cfl=3", "time.tolerance=1e-4"] {
        let folder =
            Folder::of("advection", &format!("grid={{cells=[16,16], upper=1}}; time.end=1; field.u.initial=x; {step}"));
        folder.run("run p.toml --out plain").succeeds();
        folder.run("run p.toml --out probed --set output.probes=[[0.96875,1]]").succeeds();
        assert_eq!(folder.read("probed/u.npy"), folder.read("plain/u.npy"));
        assert_eq!(folder.rows("probed/probes.csv")[0], [0.0, 15.0 / 32.0]);
    }
}

#[test]
fn a_killed_and_a_stopped_run_neither_lose_nor_repeat_a_row() {
    let folder =
        Folder::with(RAMP.replace("0.03", "2e-4").replace("every = 0.5", "checkpoint_steps = 700, history_steps = 30"));
    folder.run("run p.toml --out whole").succeeds();
    let running = folder.start(1, "run p.toml --out broken");
    // Rows after the first checkpoint are in the file by then, and must be taken back.
    wait_until(|| folder.path("broken/probes.csv").exists() && folder.text("broken/probes.csv").lines().count() > 750);
    running.signal("KILL");
    running.wait();
    folder.run("run p.toml --out broken --resume --steps 17").succeeds();
    folder.run("run p.toml --out broken --resume").succeeds();
    assert!(folder.read("broken/probes.csv") == folder.read("whole/probes.csv"));
}

#[test]
fn the_rows_before_a_failure_are_kept() {
    let folder = Folder::with(
        "grid = { cells = [4], upper = 1 }\ntime.end = 2\nfield.u = { initial = 1, source = 'u^2' }\noutput.probes = [0.5]",
    );
    folder.run("run p.toml --out out --set output.history_steps=100000").fails(1, &["blows up"]);
    assert!(folder.rows("out/probes.csv").last().unwrap()[1] > 1e6);
}

#[test]
fn a_point_source_gives_the_greens_function_at_a_probe() {
    let folder = Folder::with(
        "grid = { cells = [32, 32], upper = 1 }\ntime = { end = 'steady', tolerance = 1e-5 }\noutput.probes = [[0.75, 0.625]]\n\
         field.u = { initial = 0, rate = 'laplace(u) + point(0.3, 0.41)', boundary = { x.dirichlet = 0, y.dirichlet = 0 } }",
    );
    let mode =
        |k: f64| 2.0 * (k * 0.41).sin() * (k * 0.625).sin() * (k * 0.3).sinh() * (k * 0.25).sinh() / (k * k.sinh());
    let expected: f64 = (1..40).map(|n| mode(f64::from(n) * PI)).sum();
    for (cells, share) in [(32, 2e-3), (64, 5e-4)] {
        folder.run(&format!("run p.toml --out out --overwrite --set grid.cells=[{cells},{cells}]")).succeeds();
        let found = folder.rows("out/probes.csv").last().unwrap()[1];
        assert!((found / expected - 1.0).abs() < share, "{found} for {expected}");
    }
}

#[test]
fn places_and_names_that_do_not_fit_are_explained() {
    let folder = Folder::with(RAMP);
    for (set, words) in [
        ("output.probes=[[0.5,1.2]]", "y = 1.2 is outside the grid"),
        ("output.probes=[[0.5]]", "a list of its x, y"),
        ("output.derived=['Q']", "did you mean `q`?"),
        ("output.derived=['u']", "is a field"),
        ("output.derived=['q','q']", "among the outputs already"),
        ("field.u.source=point(0.5,2)", "y = 2 is outside the grid"),
        ("field.u.source=point(0.5)", "takes a position's x, y"),
        ("field.u.boundary.x={flux='point(0,0.5)'}", "put it in `source`"),
    ] {
        folder.run(&format!("run p.toml --set {set}")).fails(2, &[words]);
    }
}
