//! The `convolt` command.

fn main() -> std::process::ExitCode {
    convolt::main(std::env::args_os()).into()
}
