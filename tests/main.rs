//! End-to-end tests: of both schemes through the libraries, and of the binary alone and under `mpirun`.

mod binary {
    mod bad_input;
    mod commands;
    mod constraints;
    mod controlled;
    mod data;
    mod graph;
    mod grids;
    mod implicit;
    mod initial_data;
    mod kills;
    #[cfg(target_os = "linux")]
    mod nodes;
    mod outputs;
    mod pictures;
    mod probes;
    mod ranks;
    mod released;
    mod restarts;
    #[cfg(target_os = "linux")]
    mod shared_files;
    mod traces;
    mod warnings;
}

mod controlled {
    mod balances;
    mod blind_spots;
    mod bottlenecks;
    mod budgets;
    mod cases;
    mod choice;
    mod configs;
    mod constraints;
    mod data;
    mod derived;
    mod flows;
    mod forces;
    mod formulas;
    mod generated;
    mod grids;
    mod in_time;
    mod inlets;
    mod kinetics;
    mod language;
    mod layouts;
    mod line_operators;
    mod means;
    mod orders;
    mod shocks;
    mod signs;
    mod sources;
    mod steady;
    mod step_limits;
    mod steps;
    mod stiff;
    mod tabulations;
    mod units;
    mod walls;
    mod water;
    mod waves;
}

mod method {
    mod accuracy;
    mod cases;
    mod configs;
    mod decomposition;
    mod readers;
    pub mod relays;
    mod shocks;
    mod steps;
    mod sweep;
    mod walls;
    mod warnings;
}

mod support {
    #[cfg(target_os = "linux")]
    pub mod faults;
    pub mod graph;
    pub mod linear;
    pub mod perfetto;
    pub mod process;
    pub mod solve;
}
