//! The implicit integrator and steady states through the commands: real ranks, restarts, traces, graphs and messages.

use super::restarts::assert_same_results;
use crate::support::graph::Graph;
use crate::support::process::Folder;
use crate::support::solve::{IMPLICIT_FEATURES, data, distance, unit_box};

#[test]
fn the_example_in_the_readme_takes_long_steps_and_finds_its_steady_state() {
    let example = include_str!("../../README.md").split("```").find_map(|part| part.strip_prefix("toml")).unwrap();
    for (arguments, reason) in [("", "end"), ("--set time.end=steady", "steady")] {
        let summary = Folder::with(example).run(&format!("run p.toml --json {arguments}")).json();
        assert!(summary["stopped_by"] == reason && summary["steps"].as_u64().unwrap() < 200, "{summary}");
    }
}

#[test]
fn the_summary_says_which_integrators_ran() {
    let folder = Folder::with(data("stiff/layers.toml"));
    for (arguments, integrator, words) in [
        ("", "both", "steps explicit (SSPRK(4,3)), "),
        ("--set method.integrator=implicit", "implicit", "steps implicit (ROS34PW2)"),
        ("--steps 1", "explicit", "1 steps explicit"),
    ] {
        assert_eq!(folder.run(&format!("run p.toml --json {arguments}")).json()["integrator"], integrator);
        let text = folder.run(&format!("run p.toml {arguments}")).succeeds().stdout;
        assert!(text.contains(words) && text.contains("implicit") == (integrator != "explicit"), "{text}");
    }
    assert!(Folder::of("burgers", "").run("run p.toml --steps 1 --json").json()["integrator"].is_null());
    folder.run("run p.toml --set method.integrator=rosenbrock").fails(2, &["method.integrator", "implicit"]);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn jobs_of_2_to_9_ranks_take_the_steps_of_one() {
    for ((name, set), ranks) in IMPLICIT_FEATURES.into_iter().zip([9, 3, 7, 2, 6, 5, 4, 2, 8]) {
        let folder = Folder::of(name, &format!("{set}; output.formats=[]; method.integrator=implicit"));
        let [(one, expected), (many, found)] = [1, ranks].map(|ranks| {
            let summary = folder.run_on(ranks, &format!("run p.toml --steps 12 --out {ranks} --json")).json();
            assert!(summary["ranks"] == ranks && summary["steps_implicit"] == 12, "{name}");
            let names = folder.names(&ranks.to_string(), ".npy");
            let fields = Vec::from_iter(names.iter().flat_map(|name| folder.npy(&format!("{ranks}/{name}"))));
            (["time", "steps_rejected"].map(|key| summary[key].clone()), fields)
        });
        let size = distance(&expected, &vec![0.0; expected.len()]);
        assert!(one == many && distance(&found, &expected) < 1e-13 * size, "{name} on {ranks} ranks");
    }
}

#[test]
fn a_resume_is_the_same_bit_for_bit_before_and_after_the_integrator_changes() {
    for (name, set) in IMPLICIT_FEATURES {
        let folder = Folder::of(name, &format!("{set}; output.formats=[]; output.history_steps=3"));
        assert_ne!(folder.run("run p.toml --out whole --steps 40 --json").json()["steps_implicit"], 0);
        for rest in ["1", "4 --resume", "7 --resume", "19 --resume", "9 --resume"] {
            folder.run(&format!("run p.toml --out parts --steps {rest}")).succeeds();
        }
        assert_same_results(&folder, "whole", "parts");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_trace_follows_a_job_through_a_change_of_integrator() {
    let folder = Folder::with(data("stiff/plate.toml"));
    let summary = folder.run_on(2, "run p.toml --trace t --json").json();
    assert!(summary["integrator"] == "both" && summary["steps_rejected"] == 0, "{summary}");
    let report = &folder.run("report t --json --svg t.svg").json()["ranks"][1];
    // Each of the four stages solves once along the axis that is cut.
    let solves = 4 * summary["steps_implicit"].as_u64().unwrap();
    assert!(report["steps"] == summary["steps"] && report["messages"]["boundary"]["count"] == solves, "{report}");
}

#[test]
fn other_bands_are_solved_while_the_ends_of_one_travel() {
    let graph = Graph::of("cahn-hilliard", "--set method.integrator=implicit");
    let [own_band, other_band] = [0, 1].map(|band| format!("boundary.recv x solve stage 1 [rank 1, band {band}]"));
    let (closing, sending) = ("carry.close x solve stage 1 [0]", "boundary.send x solve stage 1 [rank 1, band 0]");
    assert!(graph.waits(closing, &own_band) && !graph.waits(closing, &other_band));
    assert!(!graph.waits(sending, "carry.scan x solve stage 1 [3]"));
    assert!(!graph.waits("boundary.send x solve stage 1", "boundary.recv x solve stage 1"));
}

#[test]
fn a_singular_factor_at_a_given_step_ends_the_run_with_a_message() {
    Folder::with(unit_box(1, "initial = 1\nrate = '9*v'\n[field.v]\ninitial = 0\nrate = '9*u'"))
        .run("run p.toml --set time.dt=0.5 --set method.integrator=implicit")
        .fails(1, &["is not finite after step 1", "time.tolerance"]);
}

#[test]
fn a_steady_run_says_so_and_resumes_to_the_same_end() {
    let folder = Folder::of("fokker-planck", "grid.cells=[48,20]; output.formats=[]");
    assert!(folder.run("run p.toml --out whole").succeeds().stdout.contains("to a steady state by t = "));
    let mut reasons = vec![folder.run("run p.toml --out parts --steps 9 --json").json()["stopped_by"].clone()];
    while reasons.last().unwrap() == "steps" {
        reasons.push(folder.run("run p.toml --out parts --steps 9 --resume --json").json()["stopped_by"].clone());
    }
    assert!(reasons.len() > 5 && reasons.last().unwrap() == "steady", "{reasons:?}");
    assert_same_results(&folder, "whole", "parts");
    assert_eq!(folder.run("run p.toml --out parts --resume --json").json()["steps_taken"], 0);
}

fn check_restless(ranks: usize) {
    for field in [
        // A drift that is far below the tolerance in any step, and an oscillation that nothing damps.
        "initial = 'x'\nrate = 'u_xx + 1e-9'\nboundary.x = { flux = 0 }",
        "initial = 1\nrate = 'v'\n[field.v]\ninitial = 0\nrate = '-u + v*(1 - u^2)'",
    ] {
        let folder = Folder::with(unit_box(1, field));
        folder
            .run_on(ranks, "run p.toml --out out --set time.tolerance=1e-4 --set time.end=steady")
            .fails(1, &["there is no steady state", "still changes by"]);
        assert!(folder.npy("out/u.npy").iter().all(|value| value.is_finite()));
    }
}

#[test]
fn a_run_that_never_comes_to_rest_says_so_and_keeps_its_fields() {
    check_restless(1);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_job_that_never_comes_to_rest_ends_all_ranks() {
    check_restless(2);
}

#[test]
fn a_steady_run_is_refused_with_a_given_step_or_with_data_that_never_settle() {
    let folder = Folder::of("fokker-planck", "");
    folder.run("run p.toml --set time.dt=0.1").fails(2, &["time.end", "needs a tolerance"]);
    folder.run("run p.toml --set field.p.source=sin(t)").fails(2, &["time.end", "never stops changing"]);
    folder.run("run p.toml --set time.end=steady-state").fails(2, &["write \"steady\""]);
    folder.run("bench p.toml").fails(2, &["--set time.end=1"]);
}
