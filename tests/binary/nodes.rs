//! What a cluster's nodes bring beside their files: limits, clocks and processors.

use crate::support::process::Folder;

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
        ("diffusion", "time.tolerance=1e-4; field.u.diffusion=; field.u.wave_speed=1; field.u.initial_rate=0"),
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
    for cfl in [0.2, 0.5, 1.0] {
        let line = format!("grid.cells=[4000]; grid.upper=1; field.u.flux=u; time.order=3; time.cfl={cfl}");
        let folder = Folder::of("advection", &format!("{line}; field.u.exact=; field.u.initial=abs(x - 0.5) < 0.01"));
        folder.start_faulty(1, "FAULT_SUBNORMALS=1", &format!("run p.toml --steps {STEPS}")).wait().succeeds();
        let per_update = folder.count(0, "subnormals") as f64 / (STEPS * 4000) as f64;
        assert!(per_update < 0.01, "a lone line at {cfl}: {per_update}");
    }
    // The trap does count them, and would end a process that had them flushed.
    let folder = Folder::of("advection", "grid.cells=[16,16]; field.u.initial=1e-310*x");
    let stderr = folder.start_faulty(1, "FAULT_SUBNORMALS=1", "run p.toml --steps 1").wait().succeeds().stderr;
    assert!(folder.count(0, "subnormals") > 32 && stderr.contains("values below 1e-150 count as zero"), "{stderr}");
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_system_that_refuses_new_code_gets_the_same_bits() {
    let folder = Folder::of("seismic", "grid.cells=[45,35]; constants.source_width=60; output.formats=['npy']");
    folder.run("run p.toml --steps 30 --out usual").succeeds();
    folder.start_faulty(1, "FAULT_NO_NEW_CODE=1", "run p.toml --steps 30 --out refused").wait().succeeds();
    assert_eq!(folder.count(0, "refusals") > 0, convolt_solver::Isa::best().name().starts_with("avx"));
    assert!(folder.read("usual/p.npy") == folder.read("refused/p.npy"));
}
