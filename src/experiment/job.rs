//! What passes between `mynah run` and a node's process. docs/formats.md gives the messages.
//!
//! The node reads its job, then the job's files, and then an order each second. It writes one report, and the files
//! that it has made. Nothing of the experiment is ever on a command line, so no shell can read it.

use std::io::{self, BufRead, Read, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::file::is_plain_file_name;
use crate::base::files::AtomicFile;
use crate::report::Page;

/// It starts each message's line, so that whatever a login script prints is passed over.
const MARK: &str = "@mynah ";
const LONGEST_LINE: u64 = 64 << 20;

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Job {
    /// The release that sends it, which must be the node's.
    pub version: String,
    pub words: Vec<String>,
    /// Where it works. Without one it takes a temporary folder, and sends back what it writes there.
    pub folder: Option<PathBuf>,
    /// The socket of the virtual radios' medium.
    pub air: Option<PathBuf>,
    /// For its `--secret-file`.
    pub secret: Option<String>,
    /// The seconds that it goes on for once its orders have ended, so that others can close their radios first.
    pub delay: f64,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Order {
    Continue,
    /// It is to end once it has heard this many more samples.
    Linger(u64),
    Stop,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Report {
    /// What `--json` gives.
    pub result: Value,
    pub error: Option<String>,
    /// That error is only that some of a file did not arrive, which is a result too.
    pub lacks_only_data: bool,
    /// A signal has ended it that no order asked for.
    pub was_interrupted: bool,
    pub page: Page,
}

/// Comes before the files of a job or of a report: each one's name and length.
type Listing = Vec<(String, u64)>;

fn send(message: &impl Serialize, stream: &mut dyn Write) -> io::Result<()> {
    stream.write_all(format!("\n{MARK}{}\n", serde_json::to_string(message)?).as_bytes())?;
    stream.flush()
}

fn receive<T: DeserializeOwned>(stream: &mut dyn BufRead) -> io::Result<T> {
    let mut line = Vec::new();
    while stream.take(LONGEST_LINE).read_until(b'\n', &mut line)? > 0 {
        if let Some(message) = line.strip_prefix(MARK.as_bytes()) {
            return Ok(serde_json::from_slice(message)?);
        }
        line.clear();
    }
    Err(io::ErrorKind::UnexpectedEof.into())
}

fn send_files(files: &[(String, PathBuf)], stream: &mut dyn Write) -> io::Result<()> {
    let entry = |(name, path): &(String, PathBuf)| Ok((name.clone(), path.metadata()?.len()));
    let listing = files.iter().map(entry).collect::<io::Result<Listing>>()?;
    send(&listing, stream)?;
    for ((_, path), (_, length)) in files.iter().zip(listing) {
        copy_exactly(&mut std::fs::File::open(path)?, length, stream)?;
    }
    stream.flush()
}

fn copy_exactly(from: &mut dyn Read, length: u64, to: &mut dyn Write) -> io::Result<()> {
    let is_whole = io::copy(&mut from.take(length), to)? == length;
    is_whole.then_some(()).ok_or(io::ErrorKind::UnexpectedEof.into())
}

/// Saves the files that follow a message in a `folder`, and returns their names.
fn receive_files(stream: &mut dyn BufRead, folder: &Path) -> io::Result<Vec<String>> {
    let listing: Listing = receive(stream)?;
    let save = |(name, length): (String, u64)| {
        if !is_plain_file_name(&name) {
            return Err(io::Error::other(format!("'{name}' is no plain file name")));
        }
        let mut file = AtomicFile::create(&folder.join(&name)).map_err(io::Error::other)?;
        copy_exactly(stream, length, file.file())?;
        file.commit().map_err(io::Error::other).map(|()| name)
    };
    listing.into_iter().map(save).collect()
}

impl Job {
    pub(super) fn send(
        &self,
        files: &[(String, PathBuf)],
        stream: &mut dyn Write,
    ) -> io::Result<()> {
        send(self, stream).and_then(|()| send_files(files, stream))
    }

    /// Its files go into a `folder`, and it comes with their names.
    pub fn receive(stream: &mut dyn BufRead, folder: &Path) -> io::Result<(Self, Vec<String>)> {
        Ok((receive(stream)?, receive_files(stream, folder)?))
    }
}

impl Order {
    pub(super) fn send(&self, stream: &mut dyn Write) -> io::Result<()> {
        send(self, stream)
    }

    pub fn receive(stream: &mut dyn BufRead) -> io::Result<Self> {
        receive(stream)
    }
}

impl Report {
    pub fn send(&self, files: &[(String, PathBuf)], stream: &mut dyn Write) -> io::Result<()> {
        send(self, stream).and_then(|()| send_files(files, stream))
    }

    /// Its files go into a `folder`.
    pub(super) fn receive(stream: &mut dyn BufRead, folder: &Path) -> io::Result<Self> {
        receive(stream).and_then(|report| receive_files(stream, folder).map(|_| report))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_greeting_is_passed_over_and_a_file_cannot_leave_its_folder() {
        let folder = tempfile::tempdir().unwrap();
        let source = folder.path().join("source");
        std::fs::write(&source, b"\n@mynah 1\n").unwrap();
        for (name, is_taken) in
            [("copy", true), ("../copy", false), ("/tmp/copy", false), (".ssh", false)]
        {
            let mut stream = b"Welcome!\nno line end".to_vec();
            Report::default().send(&[(name.into(), source.clone())], &mut stream).unwrap();
            assert_eq!(
                Report::receive(&mut &stream[..], folder.path()).is_ok(),
                is_taken,
                "{name}"
            );
        }
        assert_eq!(std::fs::read(folder.path().join("copy")).unwrap(), b"\n@mynah 1\n");
    }
}
