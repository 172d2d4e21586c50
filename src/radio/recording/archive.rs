//! A `.sigmf` archive: a tar file that holds a SigMF pair. Its samples are read where they lie.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::layout::Layout;
use super::sigmf::{MAX_META_BYTES, Meta};
use crate::base::error::{Error, Result};
use crate::base::files::decode_text;

/// All that is read of an archive besides its samples: names, headers and metadata.
const MAX_INDEX_BYTES: u64 = 2 * MAX_META_BYTES;
const BLOCK_BYTES: u64 = 512;

/// A file that may be searched freely, but read only so far.
struct Rationed {
    file: File,
    left: u64,
}

impl Read for Rationed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        let over = || io::Error::other("its names and metadata pass the limit of 32 MB");
        self.left = self.left.checked_sub(count as u64).ok_or_else(over)?;
        Ok(count)
    }
}

impl Seek for Rationed {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

struct Member {
    name: PathBuf,
    offset: u64,
    length: u64,
    /// Empty unless it is SigMF metadata.
    meta: Vec<u8>,
}

pub(super) fn is_tar(start: &[u8]) -> bool {
    start.get(257..262) == Some(b"ustar")
}

fn members(file: File) -> io::Result<Vec<Member>> {
    let mut archive = tar::Archive::new(Rationed { file, left: MAX_INDEX_BYTES });
    let mut members = Vec::new();
    for entry in archive.entries_with_seek()? {
        let mut entry = entry?;
        let name = entry.path()?.into_owned();
        // macOS adds a file of attributes for each file.
        let is_hidden =
            name.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
        if entry.header().entry_type().is_file() && !is_hidden {
            let mut meta = Vec::new();
            if name.extension().is_some_and(|end| end == "sigmf-meta") {
                entry.read_to_end(&mut meta)?;
            }
            members.push(Member {
                name,
                offset: entry.raw_file_position(),
                length: entry.size(),
                meta,
            });
        }
    }
    Ok(members)
}

pub(super) fn read_index(path: &Path) -> Result<Layout> {
    let refuse = |problem: String| Error::content(path, problem);
    let file = File::open(path).map_err(Error::io("read", path))?;
    let length = file.metadata().map_err(Error::io("read", path))?.len();
    let members = members(file).map_err(|error| {
        let error = error.to_string();
        refuse(format!(
            "not a whole SigMF archive ({error:.100}); if it is cut short, copy it again"
        ))
    })?;
    // Tar ends with blocks of zeros. What is missing from an archive without them may have been cut off.
    let is_cut = members.last().is_none_or(|last| {
        last.offset.saturating_add(last.length).saturating_add(BLOCK_BYTES) > length
    });
    let lacking = |problem: String| {
        refuse(if is_cut { "the archive is cut short; copy it again".into() } else { problem })
    };
    let recordings: Vec<_> = members.iter().filter(|member| !member.meta.is_empty()).collect();
    let [Member { name, meta, .. }] = recordings[..] else {
        return Err(lacking(format!(
            "it holds {} SigMF recordings; unpack it with `tar xf`, and give one .sigmf-meta file",
            recordings.len()
        )));
    };
    let meta = Meta::parse(&decode_text(meta))
        .map_err(|problem| refuse(format!("{}: {problem}", name.display())))?;
    let wanted = match &meta.dataset {
        Some(dataset) => name.with_file_name(dataset),
        None => name.with_extension("sigmf-data"),
    };
    let data = members.iter().find(|member| member.name == wanted);
    let data =
        data.ok_or_else(|| lacking(format!("it lacks {}; pack it again", wanted.display())))?;
    Ok(meta.layout(data.offset, Some(data.length)))
}
