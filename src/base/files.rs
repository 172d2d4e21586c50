//! Bounded reads and atomic writes.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

use super::claims::{Access, claim};
use super::descriptor::Descriptor;
use super::drafts::{Listing, partial_name};
use super::error::{Error, Result, suggestion};

pub(crate) const MAX_SETTINGS_BYTES: u64 = 1 << 20;

/// Reads a whole file, and refuses one of more than `limit` bytes without reading further.
pub(crate) fn read_bounded(path: &Path, limit: u64) -> Result<Vec<u8>> {
    claim(path, Access::Read)?;
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(Error::io("read", path))?;
    if bytes.len() as u64 > limit {
        let problem = format!("over the limit of {} MB; is it the right file?", limit >> 20);
        return Err(Error::content(path, problem));
    }
    Ok(bytes)
}

/// Reads text as editors save it: UTF-8 or UTF-16, any byte-order mark, any line ending.
pub(crate) fn read_text(path: &Path, limit: u64) -> Result<String> {
    Ok(decode_text(&read_bounded(path, limit)?))
}

pub(crate) fn decode_text(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    // Our formats all start with ASCII, so a zero byte gives away UTF-16 that has no mark.
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // Each replacement is a copy, which most files do not need.
    if text.starts_with('\u{feff}') || text.contains('\r') {
        text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text
    }
}

/// Reads a TOML settings file, after `fold`ing its letter case if it holds no paths. An unknown key is an
/// error that suggests the nearest known one.
pub(crate) fn read_toml<T: DeserializeOwned>(path: &Path, fold: fn(&str) -> String) -> Result<T> {
    let text = fold(&read_text(path, MAX_SETTINGS_BYTES)?);
    toml::from_str(&text).map_err(|error| {
        let message = error.message();
        // serde words it: unknown field `given`, expected one of `a`, `b`.
        let mut quoted = message.split('`').skip(1).step_by(2);
        let hint = match quoted.next() {
            Some(given) if message.starts_with("unknown") => suggestion(given, quoted),
            _ => String::new(),
        };
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or("");
        let line = before.matches('\n').count() + 1;
        let shown: String = text.lines().nth(line - 1).unwrap_or("").chars().take(60).collect();
        Error::content(path, format!("line {line} ({}): {hint}{message}", shown.trim()))
    })
}

/// True for standard input or output, which the command line spells `-`.
pub(crate) fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

/// True for something that exists and cannot be replaced by renaming: a pipe or a device.
pub(crate) fn is_stream(path: &Path) -> bool {
    is_dash(path) || fs::metadata(path).is_ok_and(|meta| !meta.is_file() && !meta.is_dir())
}

/// True for an output that is written in place: a stream, or a file that the shell has opened for us.
pub(crate) fn is_output_stream(path: &Path) -> bool {
    is_stream(path) || Descriptor::named(path).is_some()
}

/// Opens an output that is written in place, without truncating it.
pub(crate) fn open_stream(path: &Path) -> Result<Box<dyn Write + Send>> {
    let descriptor = Descriptor::named(path);
    if descriptor == Some(Descriptor::StandardOutput) {
        return Ok(Box::new(io::stdout()));
    }
    let file = File::options().write(true).append(descriptor.is_some()).open(path);
    Ok(Box::new(file.map_err(Error::io("write", path))?))
}

/// A file that appears under its name only once it is whole. Dropped unfinished, it leaves nothing.
#[derive(Debug)]
pub(crate) struct AtomicFile {
    draft: NamedTempFile,
    listing: Listing,
    path: PathBuf,
    /// It is a descriptor of ours, so the draft is copied there and not renamed.
    in_place: bool,
}

impl AtomicFile {
    /// Fails now, not after the work, if `path` cannot be written.
    pub fn create(path: &Path) -> Result<Self> {
        let in_place = Descriptor::named(path).is_some();
        let mut builder = tempfile::Builder::new();
        builder.prefix(".mynah-");
        let (target, draft) = if in_place {
            (path.to_owned(), builder.tempfile())
        } else {
            let target = Self::target(path)?;
            let old = fs::metadata(&target).map(|old| old.permissions());
            builder.permissions(old.unwrap_or(PermissionsExt::from_mode(0o666)));
            let draft = builder.tempfile_in(folder_of(&target));
            (target, draft)
        };
        // The draft's random name would only confuse the message.
        let draft = draft.map_err(|error| Error::io("write", path)(error.kind().into()))?;
        Ok(Self { listing: Listing::new(draft.path()), draft, path: target, in_place })
    }

    /// Like [`Self::create`], for received data. If the process must exit at once, the draft is kept as
    /// `NAME.partial`.
    pub fn for_received(path: &Path) -> Result<Self> {
        Self::create(path).inspect(|file| file.listing.keep_part_of(&file.path))
    }

    /// The name that the draft will be given, if a file can have it.
    fn target(path: &Path) -> Result<PathBuf> {
        // `Path` overlooks a final slash or dot, which the system does not.
        let last_part = path.as_os_str().as_encoded_bytes().rsplit(|&byte| byte == b'/').next();
        if matches!(last_part, Some(b"" | b"." | b"..")) || path.is_dir() || is_stream(path) {
            return Err(Error::content(path, "not a regular file; give a file name to write"));
        }
        // Follow a symbolic link, so that renaming replaces its target and not the link.
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let refused = |why: &str| Err(Error::io("write", path)(io::Error::other(why)));
        match fs::symlink_metadata(&target) {
            Err(error) if error.kind() == ErrorKind::InvalidFilename => {
                refused("the name is too long; give a shorter one")
            }
            _ if !folder_of(&target).is_dir() => refused("its folder does not exist"),
            _ => Ok(target),
        }
    }

    pub fn file(&mut self) -> &mut File {
        self.draft.as_file_mut()
    }

    /// A file with no name, on the same disk.
    pub fn scratch(&self) -> io::Result<File> {
        tempfile::tempfile_in(folder_of(self.draft.path()))
    }

    /// Gives the draft its final name.
    pub fn commit(mut self) -> Result<()> {
        let path = self.path.clone();
        if !self.in_place {
            return self.commit_as(&path);
        }
        let mut stream = open_stream(&path)?;
        let copied = self.draft.rewind().and_then(|()| io::copy(&mut self.draft, &mut stream));
        copied.and_then(|_| stream.flush()).map_err(Error::io("write", &path))
    }

    /// Saves the draft as `NAME.partial`, and returns that path.
    pub fn commit_partial(self) -> Result<PathBuf> {
        let partial = partial_name(&self.path);
        self.commit_as(&partial).map(|()| partial)
    }

    /// Renames the draft to `path`. If that fails, the data is kept under the draft's name.
    fn commit_as(self, path: &Path) -> Result<()> {
        self.draft.persist(path).map(drop).map_err(|failure| {
            let kept = failure.file.keep().map_or(String::new(), |(_, draft)| {
                format!("; what it should hold is in {}", draft.display())
            });
            Error::io("write", path)(io::Error::other(format!("{}{kept}", failure.error)))
        })
    }

    /// Writes `bytes`, waits for the disk, and commits.
    pub fn finish(mut self, bytes: &[u8]) -> Result<()> {
        let file = self.draft.as_file_mut();
        let written = file.write_all(bytes).and_then(|()| file.sync_all());
        written.map_err(Error::io("write", &self.path))?;
        self.commit()
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A file's SHA-256 digest, in hexadecimal.
pub(crate) fn sha256(path: &Path) -> Result<String> {
    use sha2::Digest;
    let mut digest = sha2::Sha256::new();
    let read = File::open(path).and_then(|mut file| io::copy(&mut file, &mut digest));
    read.map(|_| format!("{:x}", digest.finalize())).map_err(Error::io("read", path))
}

/// `path` with `suffix` added to its whole name.
pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saved_variants_decode_alike() {
        let wide = |text: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(bytes).collect()
        };
        for bytes in [
            b"\xef\xbb\xbfa = 1\r\n".to_vec(),
            b"a = 1\r".to_vec(),
            wide("\u{feff}a = 1\r\n", u16::to_le_bytes),
            wide("\u{feff}a = 1\n", u16::to_be_bytes),
            wide("a = 1\n", u16::to_le_bytes),
        ] {
            assert_eq!(decode_text(&bytes), "a = 1\n");
        }
    }

    #[test]
    fn an_unfinished_write_leaves_the_old_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("kept");
        fs::write(&path, "old").unwrap();
        AtomicFile::create(&path).unwrap().file().write_all(b"half").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
        AtomicFile::create(&path).unwrap().finish(b"new").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
    }

    #[test]
    fn work_is_kept_when_its_name_is_taken_meanwhile_or_too_long_for_a_suffix() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("taken");
        let file = AtomicFile::create(&path).unwrap();
        fs::create_dir(&path).unwrap();
        let error = file.finish(b"work").unwrap_err().to_string();
        assert_eq!(fs::read(error.split_once(" is in ").unwrap().1).unwrap(), b"work");

        let file = AtomicFile::create(&folder.path().join("é".repeat(127))).unwrap();
        let partial = file.commit_partial().unwrap();
        assert!(partial.exists() && partial.to_str().unwrap().ends_with("é.partial"));
    }
}
