//! `mynah._native`: Mynah's public Rust API with NumPy arrays. `mynah/_native.pyi` gives its types, and the
//! Python files beside that give it its documented form.

mod air;
mod calls;
mod frames;
mod grids;
mod parts;
mod receiving;
mod sim;
mod stages;

// As in the command: glibc's allocator returns each frame's buffers to the system.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        air::SymbolLink,
        frames::{Frame, LeanNumerology, Numerology, Scheme, Transmitter},
        grids::{Cells, Grid},
        parts::{Channel, Code, Modem},
        receiving::{Listener, Receiver, Reception},
        sim::{Counted, Simulation},
        stages::Soft,
    };

    /// Runs a command line, and returns its exit status. `program` is the words that start another.
    #[pyfunction]
    fn command(py: Python<'_>, program: Vec<OsString>, words: Vec<OsString>) -> u8 {
        py.detach(|| mynah::cli::run_as(program, words))
    }

    #[pyfunction]
    fn parse_number(text: &str) -> PyResult<f64> {
        mynah::parse_number(text)
            .map_err(|problem| crate::calls::usage(format!("{text}: {problem}")))
    }
}
