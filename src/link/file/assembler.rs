//! Puts a file together from segments that may be lost, repeated or out of order.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::segment::{Digest, FILE_CRC, Segment};
use crate::base::error::{Error, Result};
use crate::base::files::{AtomicFile, is_output_stream, open_stream};
use crate::phy::{Kind, Packet};

/// Where the data goes.
enum Output {
    /// Written in place, and named once it is whole.
    File(AtomicFile),
    /// Written in order. What comes after a hole waits in a temporary file.
    Stream(Box<dyn Write + Send>, Option<File>),
    /// Only counted.
    Nowhere,
}

/// How a transfer ended.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Delivery {
    /// Frames that brought new data.
    pub frames_delivered: u64,
    /// The bytes of the file in those.
    pub bytes_delivered: u64,
    /// Good frames whose data was there already.
    pub frames_duplicate: u64,
    /// Frames of another sender, file or kind than the first.
    pub frames_foreign: u64,
    /// The whole file came, and its checksum holds.
    pub complete: bool,
    /// From the first missing byte to just past the last; `None` if the file's length never came.
    pub missing: Vec<(u64, Option<u64>)>,
    /// Where an incomplete file was put.
    #[serde(skip)]
    pub partial: Option<PathBuf>,
}

pub(crate) struct Assembler {
    output: Output,
    path: PathBuf,
    /// The sender and transfer number of the first segment.
    transfer: Option<(u8, u32)>,
    total: Option<u64>,
    /// Each run of received bytes by its start: its end, and the file's CRC up to there.
    runs: BTreeMap<u64, (u64, u32)>,
    /// The bytes from the start that are checked, and their CRC.
    checked: u64,
    digest: Digest,
    delivery: Delivery,
}

impl Assembler {
    pub fn new(path: Option<&Path>) -> Result<Self> {
        let output = match path {
            None => Output::Nowhere,
            Some(path) if is_output_stream(path) => Output::Stream(open_stream(path)?, None),
            Some(path) => Output::File(AtomicFile::for_received(path)?),
        };
        Ok(Self {
            output,
            path: path.unwrap_or(Path::new("the received data")).to_owned(),
            transfer: None,
            total: None,
            runs: BTreeMap::new(),
            checked: 0,
            digest: FILE_CRC.digest(),
            delivery: Delivery::default(),
        })
    }

    pub fn is_complete(&self) -> bool {
        self.total == Some(self.checked)
    }

    pub fn accept(&mut self, packet: &Packet) -> Result<()> {
        if packet.kind == Kind::STATION {
            return Ok(());
        }
        let segment = Segment::parse(&packet.payload).filter(|segment| {
            let id = (packet.sender, segment.transfer);
            let fits = self.total.is_none_or(|total| segment.end() <= total);
            packet.kind == Kind::FILE && fits && *self.transfer.get_or_insert(id) == id
        });
        let Some(segment) = segment else {
            self.delivery.frames_foreign += 1;
            return Ok(());
        };
        let brings_length = self.total.is_none() && segment.total.is_some();
        // One transfer is always cut at the same places, so a segment is wholly new or wholly old.
        let before =
            self.runs.range(..segment.end()).next_back().map(|(&start, &(end, _))| (start, end));
        if before.is_some_and(|(_, end)| end > segment.offset)
            || (segment.data.is_empty() && !brings_length)
        {
            self.delivery.frames_duplicate += 1;
            return Ok(());
        }

        // Bytes count as checked only once they are stored, so a failed write never completes a file.
        self.store(&segment).map_err(Error::io("write", &self.path))?;
        if segment.offset == self.checked {
            self.advance(segment.data, Some(segment.check))?;
        }
        let start = before
            .filter(|&(_, end)| end == segment.offset)
            .map_or(segment.offset, |(start, _)| start);
        let (end, check) =
            self.runs.remove(&segment.end()).unwrap_or((segment.end(), segment.check));
        self.runs.insert(start, (end, check));
        self.total = self.total.or(segment.total);
        self.delivery.frames_delivered += 1;
        self.delivery.bytes_delivered += segment.data.len() as u64;
        if start == 0 { self.catch_up(end, check) } else { Ok(()) }
    }

    fn store(&mut self, segment: &Segment) -> io::Result<()> {
        let file = match &mut self.output {
            Output::File(file) => file.file(),
            Output::Stream(_, Some(spool)) if segment.offset > self.checked => spool,
            Output::Stream(_, spool) if segment.offset > self.checked => {
                spool.insert(tempfile::tempfile()?)
            }
            _ => return Ok(()),
        };
        file.write_all_at(segment.data, segment.offset)
    }

    /// Takes the next bytes in order, and if the CRC up to their end is known, holds them to it.
    fn advance(&mut self, data: &[u8], check: Option<u32>) -> Result<()> {
        let mut digest = self.digest.clone();
        digest.update(data);
        let end = self.checked + data.len() as u64;
        if check.is_some_and(|check| check != digest.clone().finalize()) {
            // Some stored byte is wrong and there is no telling which, so none of them is kept.
            let written = if matches!(self.output, Output::Stream(..)) { self.checked } else { 0 };
            self.output = Output::Nowhere;
            self.runs = BTreeMap::from([(0, (written, 0))]);
            self.delivery.bytes_delivered = written;
            let problem = format!(
                "the checksum of bytes 0 to {end} fails: frames of two different files were mixed; send it again"
            );
            return Err(Error::content(&self.path, problem));
        }
        if let Output::Stream(stream, _) = &mut self.output {
            stream
                .write_all(data)
                .and_then(|()| stream.flush())
                .map_err(Error::io("write", &self.path))?;
        }
        self.checked = end;
        self.digest = digest;
        Ok(())
    }

    /// A hole was filled: reads back and checks what had come after it.
    fn catch_up(&mut self, end: u64, check: u32) -> Result<()> {
        while self.checked < end {
            let file = match &mut self.output {
                Output::File(file) => file.file(),
                Output::Stream(_, Some(spool)) => spool,
                _ => {
                    // Nothing was kept, so take the sender's word. The library wants the register, reflected.
                    self.checked = end;
                    self.digest = FILE_CRC.digest_with_initial((!check).reverse_bits());
                    break;
                }
            };
            let mut data = vec![0; (end - self.checked).min(1 << 20) as usize];
            file.read_exact_at(&mut data, self.checked)
                .map_err(Error::io("read back", &self.path))?;
            self.advance(&data, (self.checked + data.len() as u64 == end).then_some(check))?;
        }
        Ok(())
    }

    /// Names a complete file. An incomplete one becomes `NAME.partial`, with zeros in its holes, and
    /// leaves any earlier file of that name alone.
    pub fn finish(mut self) -> Result<Delivery> {
        self.delivery.complete = self.is_complete();
        let mut at = 0;
        for (&start, &(end, _)) in &self.runs {
            self.delivery.missing.extend((at < start).then_some((at, Some(start))));
            at = end;
        }
        self.delivery.missing.extend((self.total != Some(at)).then_some((at, self.total)));
        if !self.delivery.complete && self.delivery.missing.is_empty() {
            // Every segment came, but the last of them could not be checked or passed on.
            self.delivery.missing.push((self.checked, self.total));
        }

        if let Output::File(mut file) = self.output {
            if self.delivery.complete {
                file.file().sync_all().map_err(Error::io("write", &self.path))?;
                file.commit()?;
            } else if self.delivery.bytes_delivered > 0 {
                // A write that failed half way may have left bytes that count as missing.
                let _ = file.file().set_len(at);
                self.delivery.partial = Some(file.commit_partial()?);
            }
        }
        Ok(self.delivery)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::input::Input;
    use crate::base::property;
    use crate::base::rng::Rng;
    use crate::link::Segmenter;

    fn packets(data: &[u8], length_known: bool) -> Vec<Packet> {
        let length = length_known.then_some(data.len() as u64);
        let input = Input::from_reader(Path::new("test"), io::Cursor::new(data.to_vec()), length);
        let mut segmenter = Segmenter::new(input, 100, 1).unwrap();
        std::iter::from_fn(|| segmenter.next_packet().unwrap()).collect()
    }

    fn assemble<'a>(
        path: Option<&Path>,
        packets: impl IntoIterator<Item = &'a Packet>,
    ) -> Result<Delivery> {
        let mut assembler = Assembler::new(path)?;
        packets.into_iter().try_for_each(|packet| assembler.accept(packet))?;
        assembler.finish()
    }

    #[test]
    fn holes_are_named_and_the_old_file_stays() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        std::fs::write(&path, "old").unwrap();
        let data = Rng::new(1).bytes(550);
        for (known, end) in [(true, Some(550)), (false, None)] {
            let sent = packets(&data, known);
            let other = packets(&data[1..], known);
            let delivery = assemble(Some(&path), [&sent[1], &other[0], &sent[4]]).unwrap();
            assert_eq!(delivery.missing, [(0, Some(100)), (200, Some(400)), (500, end)]);
            assert_eq!((delivery.complete, delivery.frames_foreign), (false, 1));
            assert_eq!(std::fs::read(delivery.partial.unwrap()).unwrap()[400..], data[400..500]);
            assert_eq!(std::fs::read(&path).unwrap(), b"old");
        }
    }

    #[test]
    fn two_files_that_start_alike_are_not_mixed_unnoticed() {
        let first = Rng::new(1).bytes(300);
        let mut second = first.clone();
        second[150] ^= 1;
        let first = packets(&first, true);
        let second = packets(&second, true);
        let error = assemble(None, [&first[0], &first[1], &second[2]]).unwrap_err();
        assert!(error.to_string().contains("two different files"), "{error}");

        // Here the mix shows only when the last hole is filled, and nothing can then be trusted.
        let folder = tempfile::tempdir().unwrap();
        let mut assembler = Assembler::new(Some(&folder.path().join("out"))).unwrap();
        let outcomes = [&first[0], &second[2], &first[1]].map(|p| assembler.accept(p).is_ok());
        assert_eq!(outcomes, [true, true, false]);
        let delivery = assembler.finish().unwrap();
        assert_eq!((delivery.missing, delivery.partial), (vec![(0, Some(300))], None));
    }

    proptest! {
        #![proptest_config(property::cases(32))]

        #[test]
        fn any_order_with_repeats_gives_the_file(
            length in prop_oneof![0..2usize, (1..13usize).prop_map(|n| 100 * n), 0..1300usize],
            length_known: bool,
            seed: u64,
        ) {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("out");
            let mut rng = Rng::new(seed);
            let data = rng.bytes(length);
            let sent = packets(&data, length_known);
            for output in [Some(path.as_path()), None, Some(Path::new("/dev/null"))] {
                let order = rng.permutation(2 * sent.len());
                let delivery = assemble(output, order.iter().map(|&i| &sent[i as usize / 2]))?;
                prop_assert!(delivery.complete && delivery.missing.is_empty(), "{delivery:?}");
                prop_assert_eq!(delivery.frames_delivered, sent.len() as u64);
                prop_assert_eq!(delivery.frames_duplicate, sent.len() as u64);
                prop_assert_eq!(&std::fs::read(&path)?, &data);
            }
        }
    }
}
