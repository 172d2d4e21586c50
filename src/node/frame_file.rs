//! `--frames-out`: a CSV file with a row for each frame, those that failed or never came included.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use crossbeam_channel::{Sender, bounded};
use serde_json::{Value, json};

use crate::base::error::{Error, Result};
use crate::base::files::AtomicFile;
use crate::phy::{Fate, Header, Kind, LoggedFrame, Monitor, SEQUENCE_MASK};
use crate::report::csv_row;

const HEADING: &str = "sample,outcome,kind,sender,sequence,copy,frame_version,efficiency,bytes,snr_db,level_dbfs,cfo_cycles,clock_ppm\n";
/// Threads finish their frames out of order. This many are held, to be written in the order that they came.
const WINDOW: usize = 1 << 14;
/// A leap in a file's sequence numbers by more than this is a new start, and no loss.
const LONGEST_GAP: u32 = 1 << 16;

pub(crate) struct FrameFile {
    frames: Sender<Option<LoggedFrame>>,
    writer: JoinHandle<Result<AtomicFile>>,
}

impl FrameFile {
    /// With the monitor whose receivers fill it.
    pub fn create(path: &Path) -> Result<(Self, Monitor)> {
        let (mut file, path) = (AtomicFile::create(path)?, PathBuf::from(path));
        let (frames, logged) = bounded(1024);
        let writer = std::thread::spawn(move || {
            let frames = logged.iter().map_while(|frame| frame);
            write(frames, BufWriter::new(file.file())).map_err(Error::io("write", &path))?;
            Ok(file)
        });
        Ok((Self { frames: frames.clone(), writer }, Monitor::logging(frames)))
    }

    /// Gives the file its name if it `is_wanted`. A run that could not start leaves an earlier one alone.
    pub fn finish(self, is_wanted: bool) -> Result<()> {
        _ = self.frames.send(None);
        let file =
            self.writer.join().map_err(|_| Error::Run("the log of frames has failed".into()))??;
        if is_wanted { file.commit() } else { Ok(()) }
    }
}

fn write(frames: impl Iterator<Item = LoggedFrame>, mut file: impl Write) -> io::Result<()> {
    file.write_all(HEADING.as_bytes())?;
    let (mut held, mut expected) = (BTreeMap::new(), HashMap::new());
    let mut put = |frame: LoggedFrame| {
        let LoggedFrame { header, is_relayed, .. } = frame;
        if header.kind == Kind::FILE && frame.fate != Fate::NoHeader {
            let next = expected.insert((header.sender, is_relayed), header.sequence + 1);
            let gap = next.map_or(0, |next| header.sequence.wrapping_sub(next) & SEQUENCE_MASK);
            for back in (1..=gap).rev().take_while(|_| gap <= LONGEST_GAP) {
                let sequence = header.sequence.wrapping_sub(back) & SEQUENCE_MASK;
                let mut cells = vec![Value::Null, json!("missed")];
                cells.extend(naming(&Header { sequence, ..header }, is_relayed));
                cells.resize(HEADING.split(',').count(), Value::Null);
                file.write_all(csv_row(&cells).as_bytes())?;
            }
        }
        file.write_all(csv_row(&cells(&frame)).as_bytes())
    };
    for (number, frame) in frames.enumerate() {
        held.insert((frame.stream, frame.position, frame.header.sequence, number), frame);
        if held.len() > WINDOW {
            held.pop_first().into_iter().try_for_each(|(_, frame)| put(frame))?;
        }
    }
    held.into_values().try_for_each(put)?;
    file.flush()
}

fn naming(header: &Header, is_relayed: bool) -> [Value; 4] {
    let copy = if is_relayed { "relayed" } else { "direct" };
    [json!(header.kind.name()), json!(header.sender), json!(header.sequence), json!(copy)]
}

fn cells(
    LoggedFrame { position, header, is_relayed, quality, fate, .. }: &LoggedFrame,
) -> Vec<Value> {
    let outcome = ["passed", "combined", "failed", "measured", "no_header"][*fate as usize];
    let mut cells = vec![json!(position.max(&0)), json!(outcome)];
    if *fate != Fate::NoHeader {
        let efficiency = header.efficiency().filter(|_| !header.kind.is_bare());
        let bytes = (!header.kind.is_bare()).then_some(header.length);
        cells.extend(naming(header, *is_relayed));
        cells.extend([
            json!(header.version),
            json!(efficiency.map(|own| own.bits())),
            json!(bytes),
        ]);
    }
    cells.resize(9, Value::Null);
    let rounded = |value: f64, scale: f64| json!((value * scale).round() / scale);
    cells.extend([
        rounded(quality.snr_db, 1e2),
        rounded(quality.level_dbfs, 1e2),
        rounded(quality.carrier_offset, 1e9),
        rounded(quality.clock_ppm, 1e2),
    ]);
    cells
}
