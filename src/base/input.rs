//! Opens a file, a pipe or standard input so that a stop request never waits on it.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};

use super::claims::{Access, claim};
use super::error::{Error, Result};
use super::files::{is_dash, is_stream};
use super::stop::Stop;
use super::watched_file::watched;

const PIECE_BYTES: usize = 1 << 18;
/// A wait for a pipe looks for a stop request this often.
const POLL: Duration = Duration::from_millis(50);
/// Ctrl-C ends a pipe's writer too, and the pipe's end may be seen before our own signal is. So the
/// end counts only if no stop request follows within this time.
const END_GRACE: Duration = Duration::from_millis(100);

/// A reader that can tell whether it would have to wait.
trait Source: Read + Send {
    /// Waits until a read would not, and returns true, or until the `deadline`.
    fn is_ready_by(&mut self, _deadline: Instant) -> bool {
        true
    }
}

struct Prompt<R>(R);

impl<R: Read> Read for Prompt<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl<R: Read + Send> Source for Prompt<R> {}

/// How long bytes from a pipe wait for others.
pub(crate) struct Patience {
    wait: Duration,
    /// When the first of those that wait came.
    since: Option<Instant>,
}

impl Patience {
    pub fn new(wait: Duration) -> Self {
        Self { wait, since: None }
    }

    /// The bytes so far have gone on their way.
    pub fn renew(&mut self) {
        self.since = None;
    }
}

pub(crate) struct Input {
    reader: Box<dyn Source>,
    /// Bytes that were peeked at, and are still to be read.
    peeked: VecDeque<u8>,
    pub path: PathBuf,
    /// Known in advance only for a regular file.
    pub length: Option<u64>,
}

impl Input {
    /// `-` is standard input.
    pub fn open(path: &Path, stop: &Stop) -> Result<Self> {
        claim(path, Access::Read)?;
        let refused = Error::io("read", path);
        if is_stream(path) {
            let name = if is_dash(path) { Path::new("standard input") } else { path };
            let reader = Box::new(Piped::spawn(path.to_owned(), stop.clone()));
            return Ok(Self {
                reader,
                peeked: VecDeque::new(),
                path: name.to_owned(),
                length: None,
            });
        }
        let file = File::open(path).map_err(&refused)?;
        let metadata = file.metadata().map_err(&refused)?;
        if metadata.is_dir() {
            return Err(Error::content(path, "this is a folder; give a file"));
        }
        // Files under /proc claim to be empty, so an empty one is read to its end like a pipe.
        let length = Some(metadata.len()).filter(|&length| length > 0);
        Ok(Self::from_reader(path, watched(file).map_err(&refused)?, length))
    }

    pub fn from_reader(
        name: &Path,
        reader: impl Read + Send + 'static,
        length: Option<u64>,
    ) -> Self {
        Self {
            reader: Box::new(Prompt(reader)),
            peeked: VecDeque::new(),
            path: name.to_owned(),
            length,
        }
    }

    /// The next `count` bytes, or as many as there are, which stay to be read.
    pub fn peek(&mut self, count: usize) -> Result<&[u8]> {
        let mut bytes = vec![0; count.max(self.peeked.len())];
        let filled = self.read(&mut bytes, count)?;
        bytes.truncate(filled);
        self.peeked = bytes.into();
        Ok(&self.peeked.make_contiguous()[..count.min(filled)])
    }

    /// The next `count` bytes, or `None` if the input ends first.
    pub fn take(&mut self, count: usize) -> Result<Option<Vec<u8>>> {
        let mut bytes = vec![0; count];
        Ok((self.read(&mut bytes, count)? == count).then_some(bytes))
    }

    /// Passes over `count` bytes, or as many as there are.
    pub fn skip(&mut self, mut count: u64) -> Result<()> {
        while count > 0
            && let Some(bytes) = self.take(count.min(PIECE_BYTES as u64) as usize)?
        {
            count -= bytes.len() as u64;
        }
        Ok(())
    }

    /// Reads at least `least` bytes, unless the input ends first.
    pub fn read(&mut self, buffer: &mut [u8], least: usize) -> Result<usize> {
        let mut filled = self.peeked.len().min(buffer.len());
        buffer.iter_mut().zip(self.peeked.drain(..filled)).for_each(|(to, byte)| *to = byte);
        while filled < least {
            match self.reader.read(&mut buffer[filled..]) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(Error::io("read", &self.path)(error)),
            }
        }
        Ok(filled)
    }

    /// Fills the `buffer`, unless the input ends first or the `patience` runs out. It waits without limit for the first
    /// byte. Returns their number, and whether a pipe has nothing more for now.
    pub fn read_patiently(
        &mut self,
        buffer: &mut [u8],
        patience: &mut Patience,
    ) -> Result<(usize, bool)> {
        let mut filled = 0;
        while filled < buffer.len() {
            let count = self.read(&mut buffer[filled..], 1)?;
            if count == 0 {
                break;
            }
            filled += count;
            let deadline = *patience.since.get_or_insert_with(Instant::now) + patience.wait;
            if self.peeked.is_empty() && !self.reader.is_ready_by(deadline) {
                patience.renew();
                return Ok((filled, true));
            }
        }
        Ok((filled, false))
    }
}

/// A stream that is read on a thread of its own, which is left behind if the run stops first.
struct Piped {
    pieces: Receiver<io::Result<Vec<u8>>>,
    piece: Cursor<Vec<u8>>,
    /// What has come behind that while somebody waited.
    next: Option<io::Result<Vec<u8>>>,
    stop: Stop,
    ended: Option<Instant>,
}

impl Piped {
    fn spawn(path: PathBuf, stop: Stop) -> Self {
        let (sender, pieces) = bounded(8);
        std::thread::spawn(move || {
            let pump = || {
                // Opening a named pipe waits for its writer, so that happens here too.
                let mut stream = watched(if is_dash(&path) {
                    io::stdin().as_fd().try_clone_to_owned()?.into()
                } else {
                    File::open(&path)?
                })?;
                let mut buffer = vec![0; PIECE_BYTES];
                loop {
                    let count = stream.read(&mut buffer)?;
                    if count == 0 || sender.send(Ok(buffer[..count].to_vec())).is_err() {
                        return Ok(());
                    }
                }
            };
            pump().or_else(|error| sender.send(Err(error)))
        });
        Self { pieces, piece: Cursor::default(), next: None, stop, ended: None }
    }
}

impl Source for Piped {
    fn is_ready_by(&mut self, deadline: Instant) -> bool {
        while self.next.is_none() && self.piece.position() == self.piece.get_ref().len() as u64 {
            match self.pieces.recv_deadline(deadline.min(Instant::now() + POLL)) {
                Ok(piece) => self.next = Some(piece),
                Err(RecvTimeoutError::Timeout) if Instant::now() >= deadline => return false,
                Err(RecvTimeoutError::Timeout) if !self.stop.requested() => {}
                Err(_) => break,
            }
        }
        true
    }
}

impl Read for Piped {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.piece.position() == self.piece.get_ref().len() as u64 {
            match self.next.take().map_or_else(|| self.pieces.recv_timeout(POLL), Ok) {
                Ok(piece) => self.piece = Cursor::new(piece?),
                Err(_) if self.stop.requested() => {
                    return Err(io::Error::other("the run was stopped"));
                }
                Err(RecvTimeoutError::Disconnected) => {
                    if self.ended.get_or_insert_with(Instant::now).elapsed() > END_GRACE {
                        return Ok(0);
                    }
                    std::thread::sleep(END_GRACE / 10);
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
        self.piece.read(buffer)
    }
}
