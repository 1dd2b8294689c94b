//! Runs that are killed at random moments and in the middle of writes, and resumed.

use std::time::Duration;

use super::restarts::{ADAPTIVE, assert_same_results};
use crate::support::process::{BINARY, Folder, Running, wait_until};

const CONVOLUTION: &str = "";
const CONTROLLED: &str = "time.order=; time.tolerance=1e-3; time.end=0.7";

/// `CONVOLT_KILLS` replaces the number of kills that must land.
fn check_kills(ranks: usize, scheme: &str, kills: usize) {
    let wanted = std::env::var("CONVOLT_KILLS").map_or(kills, |count| count.parse().unwrap());
    // With a checkpoint at every step, most of the time goes into writing.
    let folder = Folder::of("hamilton-jacobi", &format!("{ADAPTIVE}; output.checkpoint_steps=1; {scheme}"));
    let begin = |directory: &str| {
        let noting_its_id =
            format!("echo $$ >> {directory}.ids; exec '{BINARY}' run p.toml --threads 1 --json --out {directory}");
        let mut command = folder.command(ranks, "sh", "-c");
        let running = Running::new(command.arg(noting_its_id).env("OMPI_MCA_odls_base_sigkill_timeout", "0"));
        wait_until(|| folder.path(&format!("{directory}/resolved.toml")).exists());
        running
    };
    let whole = begin("whole").wait().json();
    assert_eq!(whole["scheme"], if scheme == CONTROLLED { "controlled" } else { "convolution" });

    let check_resume = |attempt: &str| {
        folder.run_on(ranks, &format!("run p.toml --threads 1 --out {attempt} --resume")).succeeds();
        assert_same_results(&folder, "whole", attempt);
        std::fs::remove_dir_all(folder.path(attempt)).unwrap();
    };

    // On some disks under one random kill in a hundred falls within a write, so these are aimed.
    #[cfg(target_os = "linux")]
    for write in [2, 11, whole["steps"].as_u64().unwrap()] {
        let faults = format!("FAULT_FATAL_WRITE={write}");
        assert_ne!(folder.start_faulty(ranks, &faults, "run p.toml --threads 1 --out cut").wait().status, Some(0));
        assert_eq!(folder.names("cut", "partial").len(), 1);
        check_resume("cut");
    }

    let (mut random, mut kills, mut amid_writes) = (fastrand::Rng::with_seed(6), 0, 0);
    for attempt in (0..).map(|number: usize| number.to_string()) {
        let running = begin(&attempt);
        // The moment follows the run's progress, so that a busy machine does not move it past the end.
        let checkpoint = format!("checkpoint_{:08}", random.u64(..whole["steps"].as_u64().unwrap()));
        let is_first = checkpoint.ends_with("00000000");
        wait_until(|| is_first || folder.names(&attempt, ".ckpt").last() > Some(&checkpoint));
        std::thread::sleep(Duration::from_micros(random.u64(..5000)));
        // Any one rank, and the launcher then ends the rest, or all at once.
        let ids = folder.text(&format!("{attempt}.ids"));
        let victims = if random.bool() { random.choice(Vec::from_iter(ids.lines())).unwrap() } else { &ids };
        if !folder.path(&format!("{attempt}/u.npy")).exists() {
            Running::new(folder.command(1, "sh", "-c").arg(format!("kill -KILL {}", victims.replace('\n', " "))))
                .wait();
        }
        kills += usize::from(running.wait().status != Some(0));
        amid_writes += folder.names(&attempt, "partial").len();
        check_resume(&attempt);
        if kills >= wanted {
            return println!("{kills} kills on {ranks} ranks, {amid_writes} of them in a write");
        }
        assert!(attempt.parse::<usize>().unwrap() < 100 + 10 * wanted, "only {kills} kills landed");
    }
}

#[test]
fn kills_lose_nothing_under_the_convolution_scheme() {
    check_kills(1, CONVOLUTION, 50);
}

#[test]
fn kills_lose_nothing_under_the_controlled_scheme() {
    check_kills(1, CONTROLLED, 25);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn kills_of_four_ranks_lose_nothing_under_the_convolution_scheme() {
    check_kills(4, CONVOLUTION, 6);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn kills_of_four_ranks_lose_nothing_under_the_controlled_scheme() {
    check_kills(4, CONTROLLED, 6);
}
