//! End-to-end tests: of the method through the libraries, and of the binary alone and under `mpirun`.

mod binary {
    mod bad_input;
    mod commands;
    mod graph;
    mod initial_data;
    mod outputs;
    mod ranks;
    mod restarts;
    mod traces;
}

mod method {
    mod accuracy;
    mod configs;
    mod decomposition;
    mod readers;
    mod shocks;
    mod steps;
    mod walls;
}

mod support {
    pub mod perfetto;
    pub mod process;
    pub mod solve;
}
