//! Storages, bounds and the step limits, through the binary.

use crate::support::process::Folder;

const SMALL: &str = "grid.cells=[24,20]; output.formats=['npy']; output.history_steps=1";

#[test]
fn a_casting_that_is_resumed_keeps_its_latent_heat_and_its_tally() {
    let folder = Folder::of("casting", SMALL);
    let whole = folder.run("run p.toml --out whole --json").json();
    folder.run("run p.toml --out parts --steps 11").succeeds();
    let resumed = folder.run("run p.toml --out parts --resume --json").json();
    assert_eq!(resumed["steps_taken"], whole["steps"].as_u64().unwrap() - 11);
    assert_eq!((&resumed["fields"], &resumed["step_limits"]), (&whole["fields"], &whole["step_limits"]));
    assert_eq!(folder.read("parts/history.csv"), folder.read("whole/history.csv"));
    assert!(folder.text("whole/history.csv").contains(",T.stored") && whole["fields"]["T"]["stored"].is_f64());
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_casting_is_resumed_on_other_ranks() {
    let folder = Folder::of("casting", SMALL);
    let stored = |summary: serde_json::Value| summary["fields"]["T"]["stored"].as_f64().unwrap();
    let alone = stored(folder.run("run p.toml --json").json());
    folder.run_on(4, "run p.toml --out out --steps 11").succeeds();
    let resumed = folder.run_on(2, "run p.toml --out out --resume --json").json();
    assert_eq!(resumed["step_limits"][0]["place"].as_array().unwrap().len(), 2);
    assert!((stored(resumed) / alone - 1.0).abs() < 1e-4);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn bounds_that_cross_on_one_rank_end_all_with_one_message() {
    Folder::of("american-put", "field.V.at_most=if(x > 150, 0.5 - t, 99); field.V.boundary.x_upper={neumann=0}")
        .run_on(3, "run p.toml")
        .fails(2, &["field.V.at_least", "above `at_most` at x = 150.2", "t = 5.0000"]);
}

#[test]
fn the_summary_prints_the_main_limit() {
    let printed = Folder::of("american-put", "time.max_dt=1e-3").run("run p.toml").succeeds().stdout;
    assert!(printed.contains("% of the steps were held back by time.max_dt"), "{printed}");
}
