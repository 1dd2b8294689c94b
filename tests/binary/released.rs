//! What users stored with release 0.1.0 still opens.
//!
//! That release wrote each checkpoint in `tests/data/released` after step 5, and the array beside it at the end time.

use crate::support::process::Folder;
use crate::support::solve::distance;

fn stored(name: &str) -> Folder {
    let read = |extension: &str| {
        std::fs::read(format!("{}/tests/data/released/{name}.{extension}", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    let folder = Folder::with(read("toml"));
    folder.write("out/checkpoint_00000005.ckpt", read("ckpt"));
    folder.write("expected.npy", read("npy"));
    folder
}

fn assert_resumes(name: &str, field: &str) {
    let folder = stored(name);
    // In two goes, so that the checkpoint which this release writes on the way is read as well.
    let first = folder.run("run p.toml --out out --resume --steps 2 --json").json();
    assert_eq!([&first["steps"], &first["steps_taken"]], [7, 2]);
    let ended = folder.run("run p.toml --out out --resume --json");
    // The grids are so coarse that the scheme may doubt its accuracy.
    assert!(ended.stderr.lines().all(|line| line.contains("cannot follow the finer features")), "{}", ended.stderr);
    assert_eq!(ended.json()["scheme"], "convolution");
    let gap = distance(&folder.npy(&format!("out/{field}.npy")), &folder.npy("expected.npy"));
    assert!(gap < 1e-11, "{gap:e}");
}

#[test]
fn a_released_checkpoint_of_a_wave_resumes() {
    assert_resumes("wave", "u");
}

#[test]
fn a_released_checkpoint_of_a_weno_run_resumes() {
    assert_resumes("shock", "u");
}

/// Its diffusion has a kernel narrower than a cell, for which that release had the wrong weights. So the steps to come
/// differ, and only what was stored can be the same.
#[test]
fn a_released_checkpoint_of_a_weno_run_with_short_steps_opens_whole() {
    let folder = stored("weno");
    folder.write("stored.npy", include_bytes!("../data/released/weno-step-5.npy"));
    let speeds = folder.run("run p.toml --out out --resume --steps 0 --json").json()["speeds"].take();
    assert_eq!(
        speeds,
        serde_json::json!({ "u.speed_x": 1.2881077362090327, "u.diffusivity_x": 0.0024001105900337463 })
    );
    assert_eq!(folder.npy("out/u.npy"), folder.npy("stored.npy"));
    assert_eq!(folder.run("run p.toml --out out --resume --json").json()["stopped_by"], "end");
    let gap = distance(&folder.npy("out/u.npy"), &folder.npy("expected.npy"));
    assert!(gap < 0.1, "{gap:e}");
}

#[test]
fn a_released_checkpoint_of_a_system_resumes() {
    assert_resumes("system", "dye");
}

#[test]
fn a_released_checkpoint_of_a_file_with_no_step_resumes_under_the_papers_scheme() {
    assert_resumes("no-step", "u");
}

#[test]
fn a_file_with_no_step_gets_its_released_result_from_cfl_1() {
    let folder = Folder::with(include_bytes!("../data/released/no-step.toml"));
    folder.write("expected.npy", include_bytes!("../data/released/no-step.npy"));
    assert_eq!(folder.run("run p.toml --json").json()["scheme"], "controlled");
    folder.run("run p.toml --set time.cfl=1 --out out").succeeds();
    assert!(distance(&folder.npy("out/u.npy"), &folder.npy("expected.npy")) < 1e-12);
}

#[test]
fn the_released_json_keys_and_history_columns_stay_under_both_schemes() {
    const KEYS: &str = "steps steps_taken time dt stopped_by cells order ranks rank_grid nodes threads schedule isa \
        setup_seconds step_seconds wall_seconds dof_per_second dof_per_node_second peak_memory_bytes speeds fields";
    for (problem, columns) in [
        (
            &include_bytes!("../data/released/weno.toml")[..],
            "step,time,dt,u.speed_x,u.diffusivity_x,u.min,u.max,u.integral",
        ),
        (include_bytes!("../data/released/wave.toml"), "step,time,dt,u.speed_x,u.speed_y,u.min,u.max,u.integral"),
    ] {
        for (rule, scheme) in [("cfl=0.5", "convolution"), ("tolerance=1e-3", "controlled")] {
            let folder = Folder::with(problem);
            let summary = folder.run(&format!("run p.toml --set time.{rule} --steps 3 --out out --json")).json();
            assert!(KEYS.split_whitespace().all(|key| !summary[key].is_null()), "{summary}");
            assert!(summary["scheme"] == scheme && summary["steps_rejected"].is_u64(), "{summary}");
            assert_eq!(folder.text("out/history.csv").lines().next(), Some(columns));
        }
    }
}

#[test]
fn a_name_of_the_users_own_hides_a_later_built_in() {
    let text = "constants = { div = 2, u_xx = 3, u_t = 5, erf = 7, random = 11 }\ngrid = { cells = [8], upper = 1 }\n\
        time = { end = 1, dt = 0.5 }\nfield.u = { initial = 0, source = 'div*u_xx*u_t*erf*random' }\nfield.grad.initial = 1";
    let summary = Folder::with(text).run("run p.toml --json").json();
    assert!(summary["scheme"] == "convolution" && summary["fields"]["u"]["max"] == 2310.0, "{summary}");
}
