//! The `mynah` command.

// glibc hands freed memory back to the system, which makes a training step several times slower.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    mynah::cli::main()
}
