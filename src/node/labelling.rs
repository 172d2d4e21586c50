//! Reads a recording for the symbols whose bits are known.

use std::path::Path;

use crossbeam_channel::unbounded;

use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::model::Modem;
use crate::phy::{Labelled, Monitor, Receiver, Reception};
use crate::radio::{FileSource, Source};

/// Fewer symbols would say too little.
const LEAST: usize = 20_000;

/// The modem of the first frame that passes its CRC, and the symbols of such frames: about `most`
/// to work with, and every fifth frame apart, for judging.
pub(crate) fn read_decoded_frames(
    path: &Path,
    reception: &Reception,
    most: usize,
    stop: &Stop,
) -> Result<(Modem, [Labelled; 2])> {
    let mut recording = FileSource::open(path, stop)?;
    let (teach, lessons) = unbounded();
    let mut receiver = Receiver::new(reception, &Monitor::default());
    receiver.stages.decoder.teach(teach);
    let mut modem = None;
    let mut sets = [Labelled::default(), Labelled::default()];
    let mut frames = 0;
    let mut ended = false;
    while !ended && sets[0].symbols.len() < most {
        stop.outcome()?;
        let chunk = recording.read()?;
        ended = chunk.is_none();
        drop(chunk.map(|chunk| receiver.push(&chunk.samples)).unwrap_or_else(|| receiver.finish()));
        for lesson in lessons.try_iter() {
            if modem.get_or_insert_with(|| lesson.modem.clone()).id() == lesson.modem.id() {
                sets[usize::from(frames % 5 == 0)].extend(&lesson.labelled());
                frames += 1;
            }
        }
    }
    let problem = format!(
        "{frames} frames pass their CRC, and {LEAST} symbols of them are needed; record more, or give the sender's --modem, --code and OFDM flags. Frames of block modems do not count"
    );
    modem
        .filter(|_| sets[0].symbols.len() >= LEAST)
        .map(|modem| (modem, sets))
        .ok_or_else(|| Error::content(path, problem))
}
