//! What a cluster's nodes bring beside their files: launchers, limits, clocks and processors.

use crate::support::process::{BINARY, Ended, Folder, Running};

/// What a task of a step of four has.
const TASK: &str = "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 SLURM_TASK_PID=1";

fn small() -> Folder {
    Folder::of("advection", "grid.cells=[32,32]")
}

fn run_with(folder: &Folder, variables: &str, arguments: &str) -> Ended {
    Running::new(folder.command(1, "env", variables).arg(BINARY).args(arguments.split(' '))).wait()
}

#[test]
fn commands_that_only_print_need_no_job() {
    for arguments in ["--version", "example advection", "completions bash"] {
        let (folder, expected) = (small(), small().run(arguments).succeeds().stdout);
        assert_eq!(run_with(&folder, TASK, arguments).succeeds().stdout, expected);
        assert_eq!(folder.run_on(3, arguments).succeeds().stdout, expected);
    }
}

#[test]
fn a_shell_from_srun_runs_alone_but_the_tasks_of_its_own_srun_do_not() {
    let (folder, shell) = (small(), format!("{TASK} SLURM_PTY_PORT=1 PMI_SIZE=4 PMI_RANK=0"));
    // `script` gives a command a terminal, and `setsid` takes it away.
    let typed = format!("env {shell} '{BINARY}' run p.toml --json > summary");
    Running::new(folder.command(1, "script", "--quiet --return /dev/null --command").arg(typed)).wait().succeeds();
    assert!(folder.text("summary").contains("\"ranks\": 1,"));
    let mut task = folder.command(1, "setsid", "--wait env SLURM_PTY_PORT=1 PMI_SIZE=4");
    Running::new(task.args([BINARY, "run", "p.toml"])).wait().fails(2, &["4 ranks", "--mpi off"]);
}

#[test]
fn the_switch_overrides_the_environment_either_way() {
    let folder = small();
    assert_eq!(run_with(&folder, TASK, "run p.toml --json --mpi off").json()["ranks"], 1);
    assert_eq!(run_with(&folder, &format!("{TASK} CONVOLT_MPI=off"), "run p.toml --json").json()["ranks"], 1);
    run_with(&folder, "CONVOLT_MPI=maybe", "run p.toml").fails(2, &["auto, on, off"]);
    assert_eq!(folder.run_on(2, "--mpi off run p.toml").succeeds().stdout.matches("ranks   1").count(), 2);
    // A launcher that goes unnoticed sets none of the known variables. Open MPI finds its job by others.
    let known = ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"].map(|name| format!("-u {name}")).join(" ");
    let ended =
        Running::new(folder.command(2, "env", &known).args([BINARY, "run", "p.toml", "--json", "--mpi=on"])).wait();
    if cfg!(feature = "mpi") {
        assert_eq!(ended.json()["ranks"], 2);
    } else {
        assert!(ended.status == Some(2) && ended.stderr.contains("has no MPI"), "{ended:?}");
    }
    let alone = run_with(&folder, "CONVOLT_MPI=on", "run p.toml --steps 1");
    assert_eq!(alone.status, Some(if cfg!(feature = "mpi") { 0 } else { 2 }), "{alone:?}");
}

#[test]
fn a_launcher_that_gives_only_a_port_never_gets_serial_copies() {
    // No host is named, so an MPI that does speak this protocol has nowhere to ask either.
    let ended = run_with(&small(), "PMI_PORT= PMI_ID=0", "run p.toml");
    assert!(ended.status != Some(0) && ended.stdout.is_empty(), "{ended:?}");
    if std::env::var_os("MPIRUN").is_none() {
        ended.fails(2, &["several ranks", "--mpi off"]);
    }
}

#[test]
fn the_memory_check_heeds_cgroup_v1() {
    let folder = Folder::of("advection", "grid.cells=[8000,8000]");
    folder.write("node/proc/self/cgroup", "4:memory:/slurm/job_7/step_0\n0::/\n");
    folder.write("node/sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes", "200000000\n");
    folder.start_faulty(1, "FAULT_ROOT=node", "run p.toml --steps 0").wait().fails(2, &["0.2 GB are available"]);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn clocks_that_drift_neither_hold_messages_nor_spoil_the_trace() {
    // If a rank waited for the other's timestamps, each step would take twice as long as the one before.
    let folder = Folder::of("hamilton-jacobi", "grid.cells=[64,64]; time.dt=1e-3; time.end=9");
    let arguments = "run p.toml --threads 1 --steps 300 --trace t --trace-steps 280..289";
    folder.start_faulty(2, "FAULT_SLOW_CLOCK=1", arguments).wait().succeeds();
    assert!(super::traces::count_sound_flows(&folder.read("t")) >= 2 * 10 * 3);
    assert_eq!(folder.run("report t --json").json()["ranks"][1]["steps"], 10);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn each_node_traces_to_a_file_of_its_own_and_the_job_leaves_one() {
    let folder = Folder::of("diffusion", "grid.cells=[32,32]; time.dt=0.1; field.u.source=sqrt(0.25 - t)");
    let faults = "FAULT_TWO_HOSTS=1 FAULT_COUNT=.host1.part";
    folder.start_faulty(4, faults, "run p.toml --trace t --steps 2").wait().succeeds();
    assert!(folder.count(3, "writes") > 0 && folder.count(1, "writes") == 0);
    assert!(super::traces::count_sound_flows(&folder.read("t")) >= 4 * 4 * 2);
    folder.start_faulty(4, faults, "run p.toml --trace t").wait().fails(1, &["not finite"]);
    assert!(folder.names("", "part").is_empty());
    assert!(folder.run("report t --json").json()["ranks"][3]["steps"].as_u64() >= Some(4));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn ranks_that_sit_out_a_measurement_sleep() {
    let folder = Folder::of("advection", "grid.cells=[256,256]");
    let [few, many] = [1, 5].map(|rounds| {
        let arguments = format!("study strong p.toml --threads 1 --rounds {rounds} --sample 30ms");
        let ended = folder.start_faulty(2, "", &arguments).wait();
        assert!(ended.status == Some(0), "this takes two cores: {}", ended.stderr);
        ["duplicates", "naps"].map(|name| folder.count(1, name))
    });
    // Duplicating a communicator spins until all ranks have come, so no round may do it.
    assert!(few[0] > 0 && many[0] == few[0] && many[1] >= 5, "{few:?} and {many:?}");
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_pulse_on_a_zero_background_meets_few_subnormal_numbers() {
    const STEPS: u64 = 24;
    let pulse = "grid.cells=[384,384]; field.u.exact=; field.u.initial=if((x - 3)^2 + (y - 3)^2 < 0.01, 1, 0)";
    for (name, set) in [
        ("advection", ""),
        ("advection", "time.cfl=0.2; time.order=3"),
        ("advection", "time.cfl=0.5; time.order=3"),
        ("advection", "method.quadrature=weno"),
        ("diffusion", "time.dt=1e-4"),
        ("advection", "time.tolerance=1e-4"),
        ("diffusion", "time.tolerance=1e-4; method.integrator=implicit"),
        ("diffusion", "time.tolerance=1e-4; method.integrator=implicit; field.u.rate=div((2 + sin(x)*sin(y))*grad(u))"),
    ] {
        let folder = Folder::of(name, &format!("{pulse}; {set}"));
        folder
            .start_faulty(1, "FAULT_SUBNORMALS=1", &format!("run p.toml --threads 1 --steps {STEPS}"))
            .wait()
            .succeeds();
        // Each may cost 150 cycles, where a point takes 4 to 200 in a step.
        let per_update = folder.count(0, "subnormals") as f64 / (STEPS * 384 * 384) as f64;
        println!("{name} with {set}: {per_update}");
        assert!(per_update < 0.01, "{name} with {set}: {per_update}");
    }
    // The trap does count them, and would end a process that had them flushed.
    let folder = Folder::of("advection", "grid.cells=[16,16]; field.u.initial=1e-310*x");
    let stderr = folder.start_faulty(1, "FAULT_SUBNORMALS=1", "run p.toml --steps 1").wait().succeeds().stderr;
    assert!(folder.count(0, "subnormals") > 32 && stderr.contains("values below 1e-150 count as zero"), "{stderr}");
}
