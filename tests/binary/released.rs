//! What users stored with a release still opens.
//!
//! Release 0.1.0 wrote the checkpoints in `tests/data/released` that have no step in their names, each after step 5, and the
//! array beside it at the end time.
//!
//! Release 0.2.0 wrote the files named `controlled-…` and `convolution-…`. Each checkpoint and its history are from
//! `convolt run --steps` with the number in their names. The array and the summary are from an unbroken run.

use std::fs;

use convolt_solver::Clock;
use serde_json::{Value, json};

use crate::support::process::Folder;
use crate::support::solve::distance;

const RELEASED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/released");

fn read(name: &str) -> Vec<u8> {
    fs::read(format!("{RELEASED}/{name}")).unwrap_or_else(|error| panic!("{name}: {error}"))
}

fn stored(name: &str) -> Folder {
    let read = |extension: &str| read(&format!("{name}.{extension}"));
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
    assert_eq!(speeds, json!({ "u.speed_x": 1.2881077362090327, "u.diffusivity_x": 0.0024001105900337463 }));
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
            let header = folder.text("out/history.csv").lines().next().unwrap().to_string();
            let later = header.strip_prefix(columns).expect("the released columns come first");
            assert!(later.split(',').skip(1).all(|name| name.contains(".wall_flux.")), "{header}");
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

/// `tests/data/format-1.pftrace` is from release 0.1.0. These are the numbers that release 0.2.0 reports for its rank 1.
#[test]
fn a_released_trace_is_reported_with_the_same_numbers() {
    let folder = Folder::with("");
    folder.write("t", include_bytes!("../data/format-1.pftrace"));
    let report = folder.run("report t --json").json();
    for (key, expected) in [
        ("steps", 2.0),
        ("wall_seconds", 176_021e-9),
        ("busy_seconds", 80_140e-9),
        ("idle_seconds", 95_881e-9),
        ("tasks/integrator/count", 2.0),
        ("tasks/integrator/seconds", 28_903e-9),
        ("messages/halo/bytes", 1568.0),
        ("messages/halo/hidden_seconds", 17_617e-9),
        ("messages/halo/exposed_seconds", 26_299e-9),
        ("messages/boundary/in_flight_seconds", 67_773e-9),
        ("critical_path/seconds", 117_675e-9),
    ] {
        let found = report["ranks"][1].pointer(&format!("/{key}")).and_then(Value::as_f64);
        assert!(found.is_some_and(|found| (found - expected).abs() < 1e-12), "{key}: {found:?}");
    }
}

/// Checks that `saved` has every key of `stored`, at any depth, with the same value. It may have new ones.
fn assert_keeps(stored: &Value, saved: Option<&Value>, path: &str) {
    let saved = saved.unwrap_or_else(|| panic!("{path} is lost"));
    match (stored, saved) {
        (Value::Object(entries), _) => {
            entries.iter().for_each(|(key, own)| assert_keeps(own, saved.get(key), &format!("{path}.{key}")));
        }
        (Value::Array(entries), Value::Array(others)) if entries.len() == others.len() => {
            for (index, own) in entries.iter().enumerate() {
                assert_keeps(own, others.get(index), &format!("{path}[{index}]"));
            }
        }
        _ => assert_eq!(saved, stored, "{path}"),
    }
}

/// The clock in a checkpoint's header, after checking that a load and a save keep all of it. That guards the keys whose
/// loss the rest of one run would not show.
fn intact_clock(checkpoint: &[u8]) -> Value {
    let length = u64::from_le_bytes(checkpoint.as_chunks().0[2]) as usize;
    let stored = serde_json::from_slice::<Value>(&checkpoint[24..][..length]).unwrap()["clock"].take();
    let loaded: Clock = serde_json::from_value(stored.clone()).unwrap();
    assert_keeps(&stored, Some(&serde_json::to_value(loaded).unwrap()), "clock");
    stored
}

#[track_caller]
fn assert_same_to_rounding(found: &[f64], expected: &[f64], what: &str) {
    let gap = distance(found, expected);
    assert!(gap < 1e-12, "{what}: {gap:e}");
}

/// Resumes the run in `out`, and compares its summary with that of the unbroken run.
fn assert_ends_as_released(folder: &Folder, name: &str, step: u64) {
    let mut expected: Value = serde_json::from_slice(&read(&format!("{name}.json"))).unwrap();
    let summary = folder.run("run p.toml --out out --resume --json").json();
    // A run that passed over its checkpoint and started again would end the same.
    assert_eq!(summary["steps_taken"], expected["steps"].as_u64().unwrap() - step);
    for key in ["time", "dt"] {
        let unbroken = expected.as_object_mut().unwrap().remove(key).unwrap().as_f64().unwrap();
        assert_same_to_rounding(&[summary[key].as_f64().unwrap() / unbroken], &[1.0], key);
    }
    assert_keeps(&expected, Some(&summary), "summary");
}

fn stopped_at(name: &str, step: u64) -> Folder {
    let folder = Folder::with(read(&format!("{name}.toml")));
    folder.write(&format!("out/checkpoint_{step:08}.ckpt"), read(&format!("{name}-step-{step}.ckpt")));
    folder.write("out/history.csv", read(&format!("{name}-step-{step}.csv")));
    folder
}

/// The release let a foil that is thinner than a cell fill its whole edge. This restates a stopped run for the foil that the
/// release did solve for, so that the rest of the run can be compared.
fn with_wide_foil(folder: Folder, step: u64) -> Folder {
    let (path, [thin, wide]) = (format!("out/checkpoint_{step:08}.ckpt"), ["< 0.002", "< 0.025"]);
    folder.write("p.toml", folder.text("p.toml").replace(thin, wide));
    let mut bytes = folder.read(&path);
    let end = 24 + u64::from_le_bytes(bytes.as_chunks().0[2]) as usize;
    let header = std::str::from_utf8(&bytes[24..end]).unwrap().replace(thin, wide).replace("<0.002", "<0.025");
    bytes[24..end].copy_from_slice(header.as_bytes());
    let checksum = crc32fast::hash(&bytes[12..end]);
    bytes[8..12].copy_from_slice(&checksum.to_le_bytes());
    folder.write(&path, bytes);
    folder
}

/// `state` is the part of the stored clock that the checkpoint is there for.
fn assert_goes_on(name: &str, step: u64, state: Value) {
    assert_keeps(&state, Some(&intact_clock(&read(&format!("{name}-step-{step}.ckpt")))), "the stored clock");
    stopped_at(name, step).run("run p.toml --out out --resume").succeeds();
    let folder = with_wide_foil(stopped_at(name, step), step);
    assert_ends_as_released(&folder, name, step);
    folder.write("expected.npy", read(&format!("{name}.npy")));
    assert_same_to_rounding(&folder.npy("out/u.npy"), &folder.npy("expected.npy"), "u");
}

/// Resumes a run whose field falls well below its former range, which the release judged it by. So its steps are now
/// shorter. The first try must still be the one that is stored, and the end within twenty tolerances of the release's.
fn assert_goes_on_more_closely(name: &str, step: u64, state: Value) -> Value {
    let clock = intact_clock(&read(&format!("{name}-step-{step}.ckpt")));
    assert_keeps(&state, Some(&clock), "the stored clock");
    let (folder, ladder) = (stopped_at(name, step), &clock["ladder"]);
    let first = folder.run("run p.toml --out out --resume --steps 1 --json").json();
    let stored = ladder["unit"].as_f64().unwrap() * (ladder["rung"].as_f64().unwrap() / 8.0).exp2();
    let was_rejected = first["steps_rejected"] != clock["steps_rejected"];
    assert!(first["steps"] == step + 1 && (first["dt"] == stored) != was_rejected, "{first} for {stored}");
    let summary = folder.run("run p.toml --out out --resume --json").json();
    folder.write("expected.npy", read(&format!("{name}.npy")));
    let [found, expected] = ["out/u.npy", "expected.npy"].map(|path| folder.npy(path));
    assert!(summary["stopped_by"] == "end" && distance(&found, &expected) < 2e-3, "{:e}", distance(&found, &expected));
    summary
}

#[test]
fn a_released_explicit_run_goes_on() {
    let ladder = json!({ "extremes": [[1.3, 0.7]], "choice": { "integrator": "explicit" } });
    assert_goes_on_more_closely("controlled-explicit", 16, json!({ "ladder": ladder }));
}

#[test]
fn a_released_run_whose_explicit_steps_keep_failing_turns_implicit_at_the_same_step() {
    let choice = json!({ "integrator": "explicit", "setbacks": 51 });
    assert_goes_on("controlled-implicit", 23, json!({ "ladder": { "choice": choice } }));
}

#[test]
fn a_released_run_that_has_just_turned_implicit_remembers_the_limit_that_it_met() {
    let choice = json!({ "integrator": "implicit", "failures": 1, "met_limit": 6.727171322029716e-6 });
    assert_goes_on("controlled-implicit", 29, json!({ "ladder": { "choice": choice } }));
}

#[test]
fn a_released_implicit_run_stays_cautious_after_a_rejected_step() {
    assert_goes_on("controlled-implicit", 36, json!({ "steps_rejected": 12, "ladder": { "caution": 15 } }));
}

#[test]
fn a_released_run_whose_implicit_steps_gain_nothing_turns_back_at_the_same_step() {
    let choice = json!({ "integrator": "implicit", "streak": 4 });
    let summary = assert_goes_on_more_closely("controlled-turning", 29, json!({ "ladder": { "choice": choice } }));
    let released: Value = serde_json::from_slice(&read("controlled-turning.json")).unwrap();
    assert_eq!(summary["steps_implicit"], released["steps_implicit"]);
}

#[test]
fn a_released_run_goes_on_with_its_test_for_a_steady_state() {
    assert_goes_on("controlled-steady", 68, json!({ "ladder": { "calm": { "doublings": 2, "steps": 67 } } }));
}

#[test]
fn a_released_undamped_wave_goes_on_by_its_own_method() {
    assert_goes_on("controlled-wave", 102, json!({ "ladder": { "rung": 100 } }));
}

#[test]
fn a_released_run_of_the_papers_scheme_keeps_its_survey_and_its_warning() {
    assert_goes_on("convolution-warned", 27, json!({ "survey": { "is_rough": true } }));
    // With no step taken, the warning can only have come from the checkpoint.
    let summary = stopped_at("convolution-warned", 27).run("run p.toml --out out --resume --steps 0 --json").json();
    let clock = intact_clock(&read("convolution-warned-step-27.ckpt"));
    assert_eq!(summary["warnings"], json!([clock["warnings"][0][1].as_str().unwrap()]));
}

/// `stopped` is the directory after step 18, and `ended` that of the unbroken run, without its checkpoint.
#[test]
fn a_released_output_directory_is_completed_with_no_row_or_snapshot_lost() {
    let folder = Folder::with(read("controlled-outputs.toml"));
    for (from, to) in [("stopped", "out"), ("ended", "expected")] {
        for entry in fs::read_dir(format!("{RELEASED}/controlled-outputs/{from}")).unwrap().map(Result::unwrap) {
            folder.write(&format!("{to}/{}", entry.file_name().display()), fs::read(entry.path()).unwrap());
        }
    }
    assert_eq!(intact_clock(&folder.read("out/checkpoint_00000018.ckpt"))["steps"], 18);
    let before = ["history.csv", "probes.csv"].map(|name| (name, folder.text(&format!("out/{name}"))));
    let summary = folder.run("run p.toml --out out --resume --json").json();
    let steps = summary["steps"].as_u64().unwrap();
    assert_eq!(summary["steps_taken"], steps - 18);
    assert!(before.iter().all(|(name, text)| folder.text(&format!("out/{name}")).starts_with(text)));
    assert_eq!(folder.rows("out/probes.csv").len() as u64, steps + 1);
    // The later steps are no longer those of the release, so its results are met to the tolerance of 1e-3.
    let assert_close =
        |found: &[f64], expected: &[f64], name: &str| assert!(distance(found, expected) < 1e-3, "{name}");

    let names = folder.names("expected", "");
    assert_eq!(Vec::from_iter(folder.names("out", "").into_iter().filter(|name| !name.ends_with(".ckpt"))), names);
    for name in names {
        let paths = ["out", "expected"].map(|directory| format!("{directory}/{name}"));
        let [found, expected] = paths.each_ref().map(|path| folder.text(path));
        match name.rsplit('.').next().unwrap() {
            "npy" => assert_close(&folder.npy(&paths[0]), &folder.npy(&paths[1]), &name),
            "csv" => {
                assert_eq!(found.lines().next(), expected.lines().next());
                let [found, expected] = paths.each_ref().map(|path| folder.rows(path).pop().unwrap());
                let values = if name == "history.csv" { 3 } else { 0 };
                assert_close(&found[values..], &expected[values..], &name);
            }
            // Their values are those of the arrays, so only their times and layout are compared.
            "vti" | "pvd" => assert_eq!(found.split("<Appended").next(), expected.split("<Appended").next()),
            // A later release may write out more defaults, but the problem must be the same.
            _ => assert_eq!(folder.run(&format!("run {} --json", paths[1])).json()["time"], 1.0, "{name}"),
        }
    }
}

/// The release stopped at 697 °C, above the band of latent heat, and stored only the field. The steps now advance a
/// storage, which must be formed from that.
#[test]
fn a_released_checkpoint_of_a_peaked_capacity_resumes_to_the_right_answer() {
    let folder = Folder::with(include_bytes!("../data/cases/freezing-metal.toml"));
    folder.write("out/checkpoint_00000039.ckpt", read("controlled-capacity-step-39.ckpt"));
    let summary = folder.run("run p.toml --out out --resume --json").json();
    assert_eq!(summary["steps"].as_u64().unwrap() - summary["steps_taken"].as_u64().unwrap(), 39);
    assert!(folder.npy("out/T.npy").iter().all(|value| (value - 561.8).abs() < 0.3), "{summary}");
}
