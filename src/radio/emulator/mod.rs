//! Virtual radios. [`serve`] is the medium that they share, and the radios themselves: the SoapySDR
//! module in hw-tests/virtual-radio only passes each call on to it.
//!
//! Each radio has a thread here. A call that must wait works out the time at which it can finish,
//! and waits on the shared clock until then.

mod air;
mod clock;
mod config;
mod front_end;
mod habits;
mod hackrf;
mod host;
pub(crate) mod module;
mod output_stage;
mod radio_model;
mod session;
mod streamer;
mod usrp;
mod version;
mod wire;

use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use air::Air;
pub(crate) use config::{EmulatorConfig, FaultConfig, NodeConfig, PathConfig};

use crate::base::error::{Error, Result};
use crate::base::stop::Stop;

/// How a run of the air went.
#[derive(serde::Serialize)]
pub(crate) struct Served {
    /// The time that passed on it.
    pub seconds: f64,
    /// HackRFs whose process went away without stopping them. A real one would still be sending.
    pub left_transmitting: Vec<String>,
}

/// Runs the air on a Unix socket until it is stopped.
pub(crate) fn serve(
    config: EmulatorConfig,
    socket: &Path,
    ready: impl FnOnce(),
    stop: &Stop,
) -> Result<Served> {
    let failed = Error::io("listen on", socket);
    if UnixStream::connect(socket).is_ok() {
        return Err(Error::content(
            socket,
            "another `mynah air` is running there; stop it, or give --socket",
        ));
    }
    if socket.symlink_metadata().is_ok_and(|found| found.file_type().is_socket()) {
        std::fs::remove_file(socket).map_err(&failed)?;
    }
    let listener = UnixListener::bind(socket).map_err(&failed)?;
    std::fs::set_permissions(socket, PermissionsExt::from_mode(0o600)).map_err(&failed)?;
    listener.set_nonblocking(true).map_err(&failed)?;
    let air = Arc::new(Air::new(config));
    ready();
    while !stop.requested() {
        match listener.accept() {
            Ok((stream, _)) => {
                let air = air.clone();
                std::thread::spawn(move || session::run(&air, stream));
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                std::thread::sleep(Duration::from_millis(10))
            }
            Err(error) => drop(stop.check::<()>(Err(failed(error)))),
        }
    }
    std::fs::remove_file(socket).map_err(&failed)?;
    // A radio whose process has just ended needs a moment to be seen to have gone.
    std::thread::sleep(Duration::from_millis(50));
    let left_transmitting = air.host.state().left_transmitting.iter().cloned().collect();
    stop.failure().map(|()| Served { seconds: air.clock.now(), left_transmitting })
}
