//! The output directory under the faults of a cluster's file system.

use super::restarts::assert_same_results;
use crate::support::process::{BINARY, Folder, Running, wait_until};

/// Its arrays take two stripes each, so that ranks beyond the first write too.
fn large() -> Folder {
    let set = "grid.cells=[900,700]; output.formats=['npy','vtk']; output.checkpoint_steps=1";
    Folder::of("advection", set)
}

fn endless() -> Folder {
    Folder::of("advection", "grid.cells=[32,32]; time.end=1e9")
}

/// The faults that put a run on a node of its own.
fn other_node(folder: &Folder) -> &'static str {
    folder.write("node/proc/sys/kernel/random/boot_id", "another boot");
    "FAULT_ROOT=node FAULT_LOCAL_LOCKS=1"
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn ranks_that_remember_names_write_whole_files() {
    let folder = large();
    folder.run_on(2, "run p.toml --out whole --steps 4").succeeds();
    for arguments in ["--steps 3", "--steps 2 --overwrite", "--steps 2 --resume"] {
        let ended =
            folder.start_faulty(2, "FAULT_NAME_CACHE=cached/", &format!("run p.toml --out cached {arguments}")).wait();
        assert!(ended.succeeds().stderr.is_empty() && folder.count(1, "remembered") > 4);
    }
    assert_same_results(&folder, "whole", "cached");
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_write_that_is_lost_fails_the_run_and_costs_no_checkpoint() {
    let folder = large();
    folder.run_on(2, "run p.toml --out out --steps 2").succeeds();
    let before = folder.names("out", "");
    let ended = folder.start_faulty(2, "FAULT_LOST_WRITES=/out/", "run p.toml --out out --steps 3 --resume").wait();
    ended.fails(1, &["cannot write out/checkpoint_00000003.ckpt", "reads back other than it was written"]);
    assert_eq!(folder.names("out", ""), before);
    assert_eq!(folder.run("run p.toml --out out --resume --steps 0 --json").json()["steps"], 2);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn what_a_rank_cannot_see_is_refused_at_the_start() {
    let folder = Folder::of("advection", "grid.cells=[32,32]");
    // Rank 1 works in a directory of its own, as on a node's own disk. That has an `out` too.
    folder.write("elsewhere/out/resolved.toml", "");
    for (arguments, part) in [("--out out", "give --out a directory"), ("--trace t", "give --trace a file")] {
        let apart = format!(
            "[ ${{OMPI_COMM_WORLD_RANK:-$PMI_RANK}} = 1 ] && cd elsewhere; exec '{BINARY}' run p.toml {arguments}"
        );
        Running::new(folder.command(2, "sh", "-c").arg(apart)).wait().fails(2, &["rank 1 on", "cannot see", part]);
    }
    assert!(folder.names("out", "").is_empty());
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn the_watchdog_tells_who_is_stuck_in_a_write_and_who_waits() {
    let arguments = "run p.toml --out out --steps 1 --watchdog 200ms --set output.formats=[]";
    let stderr = large().start_faulty(2, "FAULT_SLOW_WRITES=/out/", arguments).wait().succeeds().stderr;
    let has = |rank, text| {
        stderr.lines().any(|line| line.starts_with(&format!("warning: rank {rank} on")) && line.ends_with(text))
    };
    assert!(has(1, "has been writing out/u.npy for 200ms"), "{stderr}");
    assert!(has(0, "has waited 200ms for other ranks, while writing out/u.npy"), "{stderr}");
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_cube_on_eight_ranks_is_written_and_read_in_large_calls() {
    let folder =
        Folder::of("advection-diffusion-3d", "grid.cells=[64,64,64]; output.every=; output.formats=['npy','vtk']");
    let mean = |faults: &str, arguments: &str, [bytes, calls]: [&str; 2]| {
        folder.start_faulty(8, faults, &format!("run p.toml --ranks 2x2x2 --steps 1 {arguments}")).wait().succeeds();
        let [bytes, calls] = [bytes, calls].map(|name| (0..8).map(|rank| folder.count(rank, name)).sum::<u64>());
        assert!(bytes >= 8 << 18, "only {bytes} bytes were counted");
        println!("{arguments}: {bytes} bytes in {calls} calls");
        bytes / calls
    };
    assert!(mean("FAULT_COUNT=/out/", "--out out", ["written", "writes"]) > 1 << 16);
    assert!(mean("FAULT_COUNT=.ckpt", "--out out --resume", ["read", "reads"]) > 1 << 16);
    assert!(mean("FAULT_COUNT=u.npy", "--set field.u.initial={file='out/u.npy'}", ["read", "reads"]) > 1 << 16);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn stripes_that_cut_through_rows_and_values_hold_every_point_in_its_place() {
    let (points, value) = ([101, 83, 131], |[i, j, k]: [usize; 3]| (i * 1_000_000 + j * 1000 + k) as f64);
    let grid = format!("grid = {{ cells = {points:?}, upper = {points:?} }}\ntime = {{ end = 1, dt = 1 }}\n");
    let folder = Folder::with(grid + "field.u.initial = '1e6*x + 1e3*y + z'\noutput.formats = ['npy', 'vtk']");
    let [rows, columns, layers] = points;
    let all = 0..rows * columns * layers;
    let in_c = Vec::from_iter(all.clone().map(|at| value([at / layers / columns, at / layers % columns, at % layers])));
    let in_vtk =
        Vec::from_iter(all.map(|at| value([at % rows, at / rows % columns, at / rows / columns]).to_le_bytes()));
    for (ranks, layout) in [(1, "1"), (2, "1x1x2"), (6, "1x3x2")] {
        folder.run_on(ranks, &format!("run p.toml --steps 0 --ranks {layout} --out {layout}")).succeeds();
        assert!(folder.npy(&format!("{layout}/u.npy")) == in_c, "{layout}");
        let end = [in_vtk.as_flattened(), b"\n  </AppendedData>\n</VTKFile>\n"].concat();
        assert!(folder.read(&format!("{layout}/solution.vti")).ends_with(&end), "{layout}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_directory_may_have_a_colon_or_a_long_path() {
    let (folder, long) = (Folder::of("advection", "grid.cells=[32,32]"), ["d".repeat(200), "e".repeat(200)].join("/"));
    folder.run_on(2, "run p.toml --out plain").succeeds();
    // These choose the components of Open MPI that fail on such paths.
    for (directory, component) in
        [("run-12:30", ("OMPI_MCA_io", "^ompio")), (&long, ("OMPI_MCA_sharedfp", "lockedfile"))]
    {
        Running::new(folder.command(2, BINARY, &format!("run p.toml --out {directory}")).envs([component]))
            .wait()
            .succeeds();
        assert_same_results(&folder, "plain", directory);
    }
}

#[test]
fn a_second_run_is_refused_from_this_node_and_from_another() {
    let folder = endless();
    let first = folder.start(1, "run p.toml --out out --threads 1");
    wait_until(|| folder.path("out/history.csv").exists());
    let arguments = "run p.toml --out out --overwrite";
    let [near, far] = [folder.start(1, arguments), folder.start_faulty(1, other_node(&folder), arguments)];
    near.wait().fails(2, &["another run is writing there; let that one end"]);
    far.wait().fails(2, &["another run is writing there, from"]);
    first.signal("TERM");
    first.wait().succeeds();
    assert!(folder.names("out", "claim").is_empty());
}

#[test]
fn a_silent_run_on_another_node_loses_the_directory_and_writes_no_more() {
    let folder = endless();
    let first = folder.start_faulty(1, other_node(&folder), "run p.toml --out out --threads 1");
    wait_until(|| folder.path("out/history.csv").exists());
    first.signal("STOP");
    folder.run("run p.toml --out out --overwrite --steps 5").succeeds();
    first.signal("CONT");
    first.wait().fails(1, &["claim on the directory is gone"]);
    assert_eq!(folder.names("out", ".ckpt"), ["checkpoint_00000005.ckpt"]);
}

#[test]
fn a_run_resumes_where_a_file_for_appending_cannot_be_shortened() {
    let folder = Folder::of("advection", "grid.cells=[32,32]; output.probes=[[1,2]]; output.history_steps=1");
    folder.run("run p.toml --out whole").succeeds();
    folder.run("run p.toml --out parts --steps 4").succeeds();
    for name in ["parts/history.csv", "parts/probes.csv"] {
        folder.write(name, folder.text(name) + "a row from after the checkpoint\n");
    }
    folder.start_faulty(1, "FAULT_WINDOWS=1", "run p.toml --out parts --resume").wait().succeeds();
    assert_same_results(&folder, "whole", "parts");
}
