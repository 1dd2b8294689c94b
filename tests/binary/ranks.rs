//! Real MPI jobs.

use crate::support::process::{BINARY, Folder, Running};
use crate::support::solve::{FEATURES, config, distance, solve_steps};

fn assert_same_on(ranks: usize, name: &str, set: &str, arguments: &str) {
    let (folder, expected) =
        (Folder::of(name, &format!("{set}; output.formats=[]")), solve_steps(&config(name), set, 6));
    let summary = folder.run_on(ranks, &format!("run p.toml --steps 6 --out out --json {arguments}")).json();
    assert_eq!(summary["ranks"], ranks);
    for (field, expected) in summary["fields"].as_object().unwrap().keys().zip(&expected.fields) {
        let gap = distance(&folder.npy(&format!("out/{field}.npy")), expected);
        assert!(gap < 1e-12, "{name} on {ranks} ranks {arguments}: {gap:e}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn the_papers_problems_agree_on_any_number_of_ranks() {
    for (&(name, set), ranks) in FEATURES[..3].iter().flat_map(|feature| [2, 3, 4, 6, 9].map(|ranks| (feature, ranks)))
    {
        assert_same_on(ranks, name, set, "--threads 2");
        assert_same_on(ranks, name, set, "--schedule staged");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn every_feature_agrees_on_2_3_and_8_ranks() {
    for (name, set) in &FEATURES[3..] {
        [(2, ""), (3, "--schedule staged"), (8, "")]
            .into_iter()
            .for_each(|(ranks, arguments)| assert_same_on(ranks, name, set, arguments));
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn sixty_four_ranks_agree_with_one_under_both_schemes() {
    let implicit = "time.tolerance=1e-4; method.integrator=implicit; field.u.rate=div((x + u^2)*grad(u))";
    assert_same_on(64, "hamilton-jacobi", "grid.cells=[67,59]; time.order=2; time.end=5", "--ranks 8x8");
    assert_same_on(64, "diffusion", "grid.cells=[200,24]; time.dt=0.1; time.order=2", "--ranks 64x1");
    assert_same_on(64, "dam-break", "grid.cells=[51,42]; time.end=60; output.every=", "--ranks 8x8");
    assert_same_on(64, "heated-plate", &format!("grid.cells=[71,38]; {implicit}"), "--ranks 16x4");
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn large_messages_arrive_with_any_delay_and_without_overlap() {
    for arguments in ["--ranks 2x1", "--ranks 2x1 --latency 2ms", "--ranks 1x2 --latency 1ms --no-overlap"] {
        assert_same_on(2, "diffusion", "grid.cells=[48,6000]", arguments);
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn bad_input_gets_one_message() {
    let folder = Folder::of("advection", "grid.cells=[8,8]");
    folder.run_on(4, "run p.toml --ranks 4x1").fails(2, &["too small for the halo"]);
    folder.run_on(3, "run p.toml --ranks 2x2").fails(2, &["needs 4 ranks"]);
    folder.run_on(3, "run p.toml --set field.u.source=v").fails(2, &["unknown name `v`"]);
    folder.run_on(3, "run missing.toml").fails(2, &["cannot read missing.toml"]);
    folder.run_on(3, "run p.toml --stepz 1").fails(2, &["--steps"]);
    folder.run_on(2, "run p.toml --out p.toml/out").fails(2, &["cannot write p.toml/out"]);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_nan_on_one_rank_stops_all_before_a_checkpoint_has_it() {
    let set = "grid.cells=[64,64]; time.dt=0.01; time.end=1e6; field.u.source=if((x > 5)*(y > 5), sqrt(0.075 - t), 0)";
    let folder = Folder::of("diffusion", set);
    let parts = ["field `u`", "step 9", "t = 0.09", "x = 5.0"];
    folder.run_on(4, "run p.toml").fails(1, &parts);
    folder.run_on(4, "run p.toml --out out --set output.checkpoint_steps=3").fails(1, &parts);
    assert_eq!(folder.names("out", "ckpt"), ["checkpoint_00000003.ckpt", "checkpoint_00000006.ckpt"]);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_warning_comes_once() {
    let folder = Folder::of("advection", "grid.cells=[32,32]; method.coupling=nearest; method.beta=1.01");
    let stderr = folder.run_on(4, "run p.toml --steps 3 --threads 200").succeeds().stderr;
    for warning in ["caps the step", "above the stable limit", "--bind-to none"] {
        assert_eq!(stderr.matches(warning).count(), 1, "{stderr}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_program_can_solve_on_its_own_communicators() {
    let example = std::path::Path::new(BINARY).with_file_name("examples").join("ensemble");
    assert!(example.exists(), "build it with `cargo build --features mpi --examples`");
    let stdout = Running::new(&mut Folder::with("").command(4, example.to_str().unwrap(), "")).wait().succeeds().stdout;
    for (road, top_speed) in [(0, 1.0), (1, 2.0)] {
        // Both roads keep the 0.3 · 2π cars that they start with.
        let start = format!("road {road}: 1.884956 cars, and a density of ");
        let line = stdout.lines().find_map(|line| line.strip_prefix(&start)).unwrap_or_else(|| panic!("{stdout}"));
        let density: f64 = line.split(' ').next().unwrap().parse().unwrap();
        // The density is constant along the characteristic that reaches x = 0 at t = 2. No shock is near that.
        let expected =
            (0..200).fold(0.3, |own: f64, _| (own + 0.3 - 0.2 * (2.0 * top_speed * (1.0 - 2.0 * own)).sin()) / 2.0);
        assert!((density - expected).abs() < 1e-3 && (expected - 0.3).abs() > 0.05, "{expected} in {stdout}");
    }
}
