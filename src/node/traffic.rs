//! What a link or an exchange carries, and how much of it has arrived.

use std::path::PathBuf;

use serde::Serialize;

use super::transfer::Transfer;
use super::tun::Tun;
use crate::base::error::{Error, Result, within};
use crate::base::input::Input;
use crate::base::stop::Stop;
use crate::link::{Secret, Session, Traffic, name_hash};

/// For a file transfer, in seconds.
const DEFAULT_TIMEOUT: f64 = 30.0;

/// What one end of a link carries: a file each way, or IP packets.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TrafficConfig {
    /// The file to send; `-` is standard input.
    pub input: Option<PathBuf>,
    /// Where the other end's file goes; `-` is standard output. An incomplete one is saved as
    /// `NAME.partial`. It is an error if the other end sends none.
    pub output: Option<PathBuf>,
    /// The TUN interface whose packets are carried in place of files, until the run is stopped.
    pub tun: Option<String>,
    /// The longest silence of the other end, in seconds. By default 30 for files, and no limit for IP.
    pub timeout: Option<f64>,
    /// Only an end that gives the same name becomes the peer. It is no secret.
    pub network: Option<String>,
    /// With this, nothing is taken but from an end that has the same.
    pub secret: Option<Secret>,
    /// The user did not ask for `output`, so it may stay empty.
    pub(crate) output_is_optional: bool,
}

/// A number for this run that no earlier one had.
pub(super) fn fresh_id() -> u32 {
    getrandom::u32().unwrap_or(std::process::id())
}

impl TrafficConfig {
    pub(super) fn timeout(&self) -> Result<Option<f64>> {
        let timeout = self.timeout.or(self.tun.is_none().then_some(DEFAULT_TIMEOUT));
        timeout.map(|seconds| within("timeout", seconds, 0.1, 1e8)).transpose()
    }

    /// A session for `traffic`, in the configured network.
    pub(super) fn session_for(
        &self,
        id: u32,
        traffic: Box<dyn Traffic>,
        timeout: Option<f64>,
    ) -> Result<Session> {
        if self.network.as_deref() == Some("") {
            return Err(Error::setting("network", "''", "give a name, or leave the flag out"));
        }
        let mut session = Session::new(id, traffic, timeout).with_secret(self.secret.clone());
        session.arq.network = self.network.as_deref().map(name_hash);
        Ok(session)
    }

    /// Opens the files or the interface.
    pub(super) fn open(&self, stop: &Stop) -> Result<Session> {
        let timeout = self.timeout()?;
        let traffic: Box<dyn Traffic> = match &self.tun {
            Some(_) if self.input.is_some() || self.output.is_some() => {
                return Err(Error::Usage("a link carries files or IP; give only one".into()));
            }
            Some(name) => Box::new(Tun::open(name)?),
            None => {
                let input =
                    self.input.as_deref().map(|path| Input::open(path, stop)).transpose()?;
                let transfer = Transfer::new(input, self.output.as_deref())?;
                Box::new(if self.output_is_optional {
                    transfer.expecting_nothing()
                } else {
                    transfer
                })
            }
        };
        self.session_for(fresh_id(), traffic, timeout)
    }
}

/// What one end has carried.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct TrafficReport {
    /// Both files have been checked and saved.
    pub complete: bool,
    /// Bytes that the other end has acknowledged.
    pub bytes_sent: u64,
    /// Bytes that have come from it.
    pub bytes_delivered: u64,
    /// The time on the air from the first data to the last.
    pub air_seconds: f64,
    /// Bits a second over that time, both ways together.
    pub goodput_bps: Option<f64>,
    /// Times that IP traffic has resumed with a restarted peer.
    pub peer_restarts: u64,
}

impl TrafficReport {
    pub(super) fn of(session: &Session) -> Self {
        let bytes_sent = session.bytes_sent();
        let bytes_delivered = session.traffic.bytes()[1];
        let air_seconds = session.active_seconds();
        let bits = 8.0 * (bytes_sent + bytes_delivered) as f64;
        Self {
            complete: session.is_complete(),
            bytes_sent,
            bytes_delivered,
            air_seconds,
            goodput_bps: (air_seconds > 0.0).then(|| bits / air_seconds),
            peer_restarts: session.restarts,
        }
    }
}
