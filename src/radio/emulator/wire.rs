//! The messages between the SoapySDR module and the air, which are framed alike in every version.
//!
//! Words go over the socket. Samples go through a shared file in memory, because a socket would wake
//! its reader every few kilobytes.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;

use num_complex::Complex32;

use super::version;

const MAX_TEXT_BYTES: usize = 1 << 16;
pub(super) const MAX_SAMPLES: usize = 1 << 20;

// SoapySDR's stream flags and return codes.
pub(super) const END_BURST: i64 = 2;
pub(super) const HAS_TIME: i64 = 4;
pub(super) const TIMEOUT: i64 = -1;
pub(super) const STREAM_ERROR: i64 = -2;
pub(super) const OVERFLOW: i64 = -4;
pub(super) const NOT_SUPPORTED: i64 = -5;
pub(super) const TIME_ERROR: i64 = -6;
pub(super) const UNDERFLOW: i64 = -7;

/// The result of a stream call.
#[derive(Clone, Debug, Default)]
pub(super) struct Outcome {
    /// A number of samples, or a return code.
    pub code: i64,
    pub flags: i64,
    pub time_ns: i64,
    pub samples: Vec<Complex32>,
}

impl From<i64> for Outcome {
    fn from(code: i64) -> Self {
        Self { code, ..Self::default() }
    }
}

pub(super) struct Wire {
    stream: UnixStream,
    shared: File,
    /// Held until the module has opened the file, and its name can go.
    name: Option<tempfile::TempPath>,
}

impl Wire {
    /// Greets the module with the shared file's name and the newest version.
    pub fn open(stream: UnixStream) -> io::Result<Self> {
        stream.set_nonblocking(false)?;
        let file =
            tempfile::NamedTempFile::new_in("/dev/shm").or_else(|_| tempfile::NamedTempFile::new());
        let (shared, name) = file?.into_parts();
        let greeting = format!("ok\t{}\t{}", name.display(), version::NEWEST);
        let mut wire = Self { stream, shared, name: Some(name) };
        wire.send(&greeting, &[]).map(|()| wire)
    }

    /// A handle by which another thread can see this connection end.
    pub fn watch(&self) -> io::Result<Connection> {
        self.stream.try_clone().map(Connection)
    }

    pub fn receive(&mut self) -> io::Result<(String, Vec<Complex32>)> {
        let mut lengths = [0u32; 2];
        self.stream.read_exact(bytemuck::cast_slice_mut(&mut lengths))?;
        self.name = None;
        let text_bytes = lengths[0] as usize;
        let count = lengths[1] as usize / size_of::<Complex32>();
        if text_bytes > MAX_TEXT_BYTES || count > MAX_SAMPLES {
            let fault = format!("a call of {text_bytes} bytes and {count} samples is too long");
            self.send(&format!("error\t{}", version::mismatch(&fault)), &[])?;
            return Err(io::ErrorKind::InvalidData.into());
        }
        let mut text = vec![0; text_bytes];
        let mut samples = vec![Complex32::ZERO; count];
        self.stream.read_exact(&mut text)?;
        self.shared.read_exact_at(bytemuck::cast_slice_mut(&mut samples), 0)?;
        Ok((String::from_utf8_lossy(&text).into_owned(), samples))
    }

    pub fn send(&mut self, text: &str, samples: &[Complex32]) -> io::Result<()> {
        self.shared.write_all_at(bytemuck::cast_slice(samples), 0)?;
        let lengths = [text.len() as u32, size_of_val(samples) as u32];
        self.stream.write_all(&[bytemuck::cast_slice(&lengths), text.as_bytes()].concat())
    }
}

impl Drop for Wire {
    /// A [`Connection`] would otherwise keep the socket open, and the module waiting.
    fn drop(&mut self) {
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}

/// A second handle on a wire's socket.
pub(super) struct Connection(UnixStream);

impl Connection {
    /// Whether either end has hung up. Writing nothing fails only then.
    pub fn is_closed(&self) -> bool {
        (&self.0).write(&[]).is_err()
    }
}
