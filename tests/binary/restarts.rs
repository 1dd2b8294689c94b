//! Checkpoints and signals.

use crate::support::process::{BINARY, Folder, Running, wait_until};
use crate::support::solve::distance;

pub const ADAPTIVE: &str = "grid.cells=[40,36]; time.order=2; time.end=2; output.every=0.3; output.formats=['npy','vtk']; output.history_steps=7";

/// Checks that two directories have the same files, byte for byte, apart from checkpoints.
#[track_caller]
pub fn assert_same_results(folder: &Folder, first: &str, second: &str) {
    let names =
        |directory| folder.names(directory, "").into_iter().filter(|name| !name.ends_with(".ckpt")).collect::<Vec<_>>();
    assert_eq!(names(first), names(second));
    for name in names(first) {
        assert!(folder.read(&format!("{first}/{name}")) == folder.read(&format!("{second}/{name}")), "{name} differs");
    }
}

fn check_resuming(ranks: usize) {
    for (name, set) in [
        ("hamilton-jacobi", ADAPTIVE),
        ("drum", "grid.cells=[30,30]; output.formats=['npy']"),
        ("burgers", "grid.cells=[99]"),
    ] {
        let folder = Folder::of(name, set);
        folder.run_on(ranks, "run p.toml --out whole").succeeds();
        assert_eq!(folder.run_on(ranks, "run p.toml --out parts --steps 11 --json").json()["stopped_by"], "steps");
        assert_eq!(folder.run_on(ranks, "run p.toml --out parts --steps 10 --json --resume").json()["steps"], 21);
        folder.run_on(ranks, "run p.toml --out parts --resume").succeeds();
        assert_same_results(&folder, "whole", "parts");
    }
}

#[test]
fn a_resumed_run_continues_bit_for_bit() {
    check_resuming(1);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_resumed_job_continues_bit_for_bit() {
    check_resuming(3);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_job_resumes_on_another_number_of_ranks() {
    let folder = Folder::of("hamilton-jacobi", ADAPTIVE);
    folder.run("run p.toml --out whole").succeeds();
    folder.run_on(4, "run p.toml --out parts --steps 9").succeeds();
    folder.run_on(3, "run p.toml --out parts --resume").succeeds();
    assert!(distance(&folder.npy("whole/u.npy"), &folder.npy("parts/u.npy")) < 1e-12);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_job_whose_relays_come_and_go_resumes_bit_for_bit() {
    let folder = Folder::of("advection", crate::method::relays::SWELLING);
    folder.run_on(12, "run p.toml --ranks 12x1 --out whole").succeeds();
    folder.run_on(12, "run p.toml --ranks 12x1 --out parts --steps 33").succeeds();
    folder.run_on(12, "run p.toml --ranks 12x1 --out parts --resume").succeeds();
    assert_same_results(&folder, "whole", "parts");
}

#[test]
fn only_a_later_end_may_differ() {
    let folder = Folder::of("hamilton-jacobi", ADAPTIVE);
    folder.run("run p.toml --out whole").succeeds();
    folder.run("run p.toml --out parts --resume").fails(2, &["no checkpoint in parts"]);
    folder.run("run p.toml --out parts --set time.end=0.9").succeeds();
    let changed = "run p.toml --out parts --resume --set grid.cells=[40,40] --set field.u.source=1 --set time.end=0.5";
    folder
        .run(changed)
        .fails(2, &["grid.cells is [40, 40], but was [40, 36]", "field.u.source is 1", "time.end is 0.5"]);
    folder.run("run p.toml --out parts --resume").succeeds();
    assert_same_results(&folder, "whole", "parts");
}

#[test]
fn a_damaged_checkpoint_falls_back_to_the_one_before() {
    let folder = Folder::of("hamilton-jacobi", &format!("{ADAPTIVE}; output.checkpoint_steps=10"));
    folder.run("run p.toml --out whole").succeeds();
    folder.run("run p.toml --out parts --steps 30").succeeds();
    let mut bytes = folder.read("parts/checkpoint_00000030.ckpt");
    *bytes.last_mut().unwrap() ^= 1;
    folder.write("parts/checkpoint_00000030.ckpt", bytes);
    let stderr = folder.run("run p.toml --out parts --resume").succeeds().stderr;
    assert!(
        stderr.contains("00030.ckpt is damaged") && stderr.contains("falling back to checkpoint_00000020"),
        "{stderr}"
    );
    assert_same_results(&folder, "whole", "parts");
}

#[test]
fn a_stored_checkpoint_of_version_1_resumes() {
    let folder = Folder::with(include_bytes!("../data/version-1.toml"));
    folder.write("old/checkpoint_00000005.ckpt", include_bytes!("../data/version-1.ckpt"));
    folder.run("run p.toml --out whole").succeeds();
    let summary = folder.run("run p.toml --out old --resume --json").json();
    assert_eq!(summary["steps"].as_u64().unwrap() - summary["steps_taken"].as_u64().unwrap(), 5);
    assert!(distance(&folder.npy("whole/u.npy"), &folder.npy("old/u.npy")) < 1e-12);
}

/// Stops an endless run, and checks that its checkpoint is where an unbroken run is after as many steps.
fn check_stopping(ranks: usize, arguments: &str, signal: Option<&str>) {
    let folder = Folder::of("advection", "grid.cells=[64,64]; time.end=1e7");
    let running = folder.start(ranks, &format!("run p.toml --out parts --json {arguments}"));
    wait_until(|| folder.path("parts/history.csv").exists());
    signal.inspect(|signal| running.signal(signal));
    let summary = running.wait().json();
    assert_eq!(summary["stopped_by"], signal.map_or("wall_time", |_| "signal"));
    folder.run_on(ranks, "run p.toml --out parts --resume --steps 3").succeeds();
    folder
        .run_on(ranks, &format!("run p.toml --out whole --steps {}", summary["steps"].as_u64().unwrap() + 3))
        .succeeds();
    assert_same_results(&folder, "whole", "parts");
}

#[test]
fn signals_and_the_wall_time_stop_a_run_with_a_checkpoint() {
    ["TERM", "USR1", "INT"].into_iter().for_each(|signal| check_stopping(1, "", Some(signal)));
    check_stopping(1, "--wall-time 200ms", None);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn all_ranks_stop_at_the_same_step() {
    check_stopping(3, "", Some("USR1"));
    check_stopping(2, "--wall-time 1s", None);
}

#[test]
fn a_write_that_fails_keeps_the_last_checkpoint() {
    let folder = Folder::of("hamilton-jacobi", "grid.cells=[64,64]; output.checkpoint_steps=2");
    folder.run("run p.toml --out whole").succeeds();
    folder.run("run p.toml --out parts --steps 2").succeeds();
    // A limit on the size of files stands in for a full disk, and binds root too.
    let limited = format!("ulimit -f 16; exec '{BINARY}' run p.toml --out parts --resume");
    Running::new(folder.command(1, "sh", "-c").arg(limited))
        .wait()
        .fails(1, &["cannot write parts/checkpoint_00000004.ckpt"]);
    assert_eq!(folder.run("run p.toml --out parts --resume --steps 0 --json").json()["steps"], 2);
    folder.run("run p.toml --out parts --resume").succeeds();
    assert_same_results(&folder, "whole", "parts");
}

#[test]
fn a_wave_with_a_rate_resumes_bit_for_bit() {
    for rate in ["3*u_yy+u_xy", "laplace(u_t)/99-u_t_x"] {
        let folder = Folder::of("drum", &format!("grid.cells=[20,24]; time.tolerance=1e-4; field.u.rate={rate}"));
        folder.run("run p.toml --out whole --steps 40").succeeds();
        folder.run("run p.toml --out parts --steps 25").succeeds();
        folder.run("run p.toml --out parts --steps 15 --resume").succeeds();
        assert!(folder.read("parts/u.npy") == folder.read("whole/u.npy"), "{rate}");
    }
}
