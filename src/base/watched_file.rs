//! Reads a regular file, and fails if it shrinks or is rewritten meanwhile. It may grow at its end.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::time::{Duration, SystemTime};

/// The bytes that are kept of the first read and the latest, to tell appending from rewriting.
const EXCERPT_BYTES: usize = 256;
/// A write sets a file's time before its length. The length gets this many pauses to follow.
const APPEND_PAUSES: usize = 50;
const PAUSE: Duration = Duration::from_millis(10);

/// Bytes that have been read, and where.
#[derive(Default)]
struct Excerpt {
    offset: u64,
    bytes: Vec<u8>,
}

impl Excerpt {
    fn keep_end_of(&mut self, bytes: &[u8], end: u64) {
        self.bytes.clear();
        self.bytes.extend_from_slice(&bytes[bytes.len().saturating_sub(EXCERPT_BYTES)..]);
        self.offset = end - self.bytes.len() as u64;
    }

    fn is_in(&self, file: &File) -> bool {
        let found = &mut [0; EXCERPT_BYTES][..self.bytes.len()];
        file.read_exact_at(found, self.offset).is_ok() && *found == self.bytes[..]
    }
}

struct WatchedFile {
    file: File,
    position: u64,
    length: u64,
    modified: SystemTime,
    first: Excerpt,
    latest: Excerpt,
}

/// Pipes, devices and files that claim to be empty, as those under /proc do, are read as they are.
pub(super) fn watched(mut file: File) -> io::Result<Box<dyn Read + Send>> {
    let metadata = file.metadata()?;
    if !metadata.is_file() || metadata.len() == 0 {
        return Ok(Box::new(file));
    }
    Ok(Box::new(WatchedFile {
        position: file.stream_position().unwrap_or(0),
        file,
        length: metadata.len(),
        modified: metadata.modified()?,
        first: Excerpt::default(),
        latest: Excerpt::default(),
    }))
}

impl WatchedFile {
    /// Compares the stated length with the one stated before, not with the bytes read, because a file
    /// under /sys never states its true length.
    fn check(&mut self) -> io::Result<()> {
        let mut metadata = self.file.metadata()?;
        if metadata.len() == self.length && metadata.modified()? == self.modified {
            return Ok(());
        }
        for _ in 0..APPEND_PAUSES {
            if metadata.len() != self.length {
                break;
            }
            std::thread::sleep(PAUSE);
            metadata = self.file.metadata()?;
        }
        let length = metadata.len();
        if length > self.length && self.first.is_in(&self.file) && self.latest.is_in(&self.file) {
            self.length = length;
            self.modified = metadata.modified()?;
            return Ok(());
        }
        let change = if length < self.length {
            format!("shrank from {} to {length} bytes", self.length)
        } else {
            "was rewritten".into()
        };
        Err(io::Error::other(format!(
            "it {change} while it was being read; try again once nothing writes to it"
        )))
    }
}

impl Read for WatchedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.check()?;
        self.position += count as u64;
        if count > 0 {
            self.latest.keep_end_of(&buffer[..count], self.position);
        }
        if self.first.bytes.is_empty() {
            self.first.keep_end_of(&buffer[..count], self.position);
        }
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads half of a file of 2,000 ones, lets `change` at it, and reads the rest.
    fn rest_after(change: impl FnOnce(&File) -> io::Result<()>) -> Result<usize, String> {
        let file = tempfile::tempfile().unwrap();
        file.write_all_at(&[1; 2000], 0).unwrap();
        file.set_modified(SystemTime::UNIX_EPOCH).unwrap();
        let mut reader = watched(file.try_clone().unwrap()).unwrap();
        reader.read_exact(&mut [0; 1000]).unwrap();
        change(&file).unwrap();
        reader.read_to_end(&mut Vec::new()).map_err(|error| error.to_string())
    }

    #[test]
    fn a_file_may_grow_but_neither_shrink_nor_be_rewritten() {
        assert_eq!(rest_after(|file| file.write_all_at(&[2; 500], 2000)), Ok(1500));
        assert!(rest_after(|file| file.set_len(1500)).unwrap_err().contains("from 2000 to 1500"));
        for (offset, length) in [(100, 1), (0, 2000), (0, 3000)] {
            let outcome = rest_after(|file| file.write_all_at(&vec![2; length], offset));
            assert!(outcome.unwrap_err().contains("rewritten"));
        }
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn files_that_misstate_their_length_are_read_whole() {
        for path in ["/proc/version", "/sys/devices/system/cpu/online"] {
            let mut bytes = Vec::new();
            watched(File::open(path).unwrap()).unwrap().read_to_end(&mut bytes).unwrap();
            assert_eq!(bytes, std::fs::read(path).unwrap());
        }
    }
}
