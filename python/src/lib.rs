//! `mynah._native`: Mynah's public Rust API with NumPy arrays. `mynah/_native.pyi` gives its types, and the
//! Python files beside that give it its documented form.

mod air;
mod calls;
mod frames;
mod parts;
mod sim;

// As in the command: glibc's allocator returns each frame's buffers to the system.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyo3::pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        air::SymbolLink,
        frames::{Frame, LeanNumerology, Numerology, Scheme, receive},
        parts::{Channel, Code, Modem},
        sim::Simulation,
    };

    /// Runs a command line, and returns its exit status.
    #[pyfunction]
    fn command(py: Python<'_>, words: Vec<std::ffi::OsString>) -> u8 {
        py.detach(|| mynah::cli::run(words))
    }

    #[pyfunction]
    fn parse_number(text: &str) -> PyResult<f64> {
        mynah::parse_number(text)
            .map_err(|problem| crate::calls::usage(format!("{text}: {problem}")))
    }
}
