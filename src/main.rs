//! The `gridloop` program.

fn main() -> std::process::ExitCode {
    gridloop::main()
}
