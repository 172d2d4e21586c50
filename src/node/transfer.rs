//! A file or pipe each way over a connection.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};

use crate::base::error::{Error, Result};
use crate::base::files::{AtomicFile, is_dash, is_output_stream, open_stream};
use crate::base::input::Input;
use crate::base::pool::{self, Pooled};
use crate::base::stop::Stop;
use crate::link::{Arq, Digest, FILE_CRC, READ_AHEAD, Traffic, mismatch, record};

const PIECE_BYTES: usize = 1 << 15;

enum Reading {
    File(Input),
    /// A pipe, which a thread waits on.
    Pipe(Receiver<Result<Pooled<u8>>>),
}

fn next_piece(input: &mut Input) -> Result<Pooled<u8>> {
    let mut piece = Pooled::filled(0, PIECE_BYTES);
    let count = input.read(&mut piece, 1)?;
    piece.truncate(count);
    Ok(piece)
}

impl Reading {
    fn new(mut input: Input) -> Self {
        if input.length.is_some() {
            return Self::File(input);
        }
        let (sender, pieces) = bounded(8);
        std::thread::spawn(pool::sharing(move || {
            let mut more = true;
            while more {
                let piece = next_piece(&mut input);
                more = piece.as_ref().is_ok_and(|piece| !piece.is_empty())
                    & sender.send(piece).is_ok();
            }
        }));
        Self::Pipe(pieces)
    }

    /// `None` for nothing yet, and an empty piece at the end.
    fn next(&mut self) -> Result<Option<Pooled<u8>>> {
        match self {
            Self::File(input) => next_piece(input).map(Some),
            Self::Pipe(pieces) => pieces.try_recv().ok().transpose(),
        }
    }
}

enum Writing {
    /// No output was given, so no data may come.
    Refused,
    Discarded,
    File(AtomicFile),
    /// A pipe, which a thread waits on. That thread tells how it ended.
    Pipe(Option<Sender<Pooled<u8>>>, Receiver<Result<()>>),
    /// The other end had no file, or its file is whole.
    Closed,
    Failed,
}

impl Writing {
    fn open(path: &Path) -> Result<Self> {
        if !is_output_stream(path) {
            return AtomicFile::for_received(path).map(Self::File);
        }
        let (sender, pieces) = bounded::<Pooled<u8>>(8);
        let (report, outcome) = bounded(1);
        let mut stream = open_stream(path)?;
        let path = path.to_owned();
        std::thread::spawn(pool::sharing(move || {
            let written = pieces
                .iter()
                .try_for_each(|piece| stream.write_all(&piece).and_then(|()| stream.flush()));
            report.send(written.map_err(Error::io("write", &path))).is_ok()
        }));
        Ok(Self::Pipe(Some(sender), outcome))
    }
}

pub(crate) struct Transfer {
    /// `None` once the end has been queued.
    reading: Option<Option<Reading>>,
    writing: Writing,
    output: PathBuf,
    /// The count and CRC of what was sent, and of what was received.
    totals: [(u64, Digest); 2],
    saved_there: bool,
    /// It is a failure if the other end has no file.
    expects_file: bool,
    /// The other end has said that it has none.
    left_empty: bool,
    /// Its file has ended with the right checksum.
    checked: bool,
}

impl Transfer {
    pub fn new(input: Option<Input>, output: Option<&Path>) -> Result<Self> {
        Ok(Self {
            reading: Some(input.map(Reading::new)),
            writing: output.map_or(Ok(Writing::Refused), Writing::open)?,
            output: output.unwrap_or(Path::new("the received data")).to_owned(),
            totals: [(); 2].map(|()| (0, FILE_CRC.digest())),
            saved_there: false,
            expects_file: output.is_some(),
            left_empty: false,
            checked: false,
        })
    }

    /// Without an output, it checks what comes and throws it away.
    pub fn discarding(mut self) -> Self {
        if matches!(self.writing, Writing::Refused) {
            self.writing = Writing::Discarded;
        }
        self
    }

    /// For an output that the user did not ask for, which may stay empty.
    pub fn expecting_nothing(self) -> Self {
        Self { expects_file: false, ..self }
    }

    fn count(&mut self, direction: usize, bytes: &[u8]) {
        self.totals[direction].0 += bytes.len() as u64;
        self.totals[direction].1.update(bytes);
    }

    fn check(&self, direction: usize) -> [u8; 4] {
        self.totals[direction].1.clone().finalize().to_be_bytes()
    }

    fn send(&mut self, arq: &mut Arq) -> Result<()> {
        while arq.backlog() < READ_AHEAD
            && let Some(reading) = &mut self.reading
        {
            match reading.as_mut().map(Reading::next).transpose()? {
                Some(None) => break,
                Some(Some(piece)) if !piece.is_empty() => {
                    self.count(0, &piece);
                    arq.write(record::DATA, &piece);
                }
                had_input => {
                    arq.write(record::END, &self.check(0)[..4 * usize::from(had_input.is_some())]);
                    self.reading = None;
                }
            }
        }
        Ok(())
    }

    fn store(&mut self, piece: Pooled<u8>) -> Result<()> {
        self.count(1, &piece);
        match &mut self.writing {
            Writing::Discarded => Ok(()),
            Writing::File(file) => {
                file.file().write_all(&piece).map_err(Error::io("write", &self.output))
            }
            // If its thread has gone, that tells why at the next round.
            Writing::Pipe(Some(pipe), _) => pipe.send(piece).or(Ok(())),
            _ => Err(Error::Run(
                "the other end is sending data, and there is nowhere to put it; give --output"
                    .into(),
            )),
        }
    }

    fn receive(&mut self, arq: &mut Arq) -> Result<()> {
        if let Writing::Pipe(_, outcome) = &self.writing
            && let outcome = outcome.try_recv()
            && !matches!(outcome, Err(TryRecvError::Empty))
        {
            self.writing = Writing::Failed;
            outcome.unwrap_or(Ok(()))?;
            self.writing = Writing::Closed;
            arq.write(record::SAVED, &[]);
        }
        // A reader that is slow leaves the data in the window, which then holds up the sender.
        while !matches!(&self.writing, Writing::Pipe(Some(pipe), _) if pipe.is_full())
            && let Some((kind, content)) = arq.read()
        {
            match kind {
                record::DATA => self.store(content)?,
                record::END => self.close(&content, arq)?,
                record::SAVED => self.saved_there = true,
                _ => return Err(mismatch()),
            }
        }
        Ok(())
    }

    /// The peer's file has ended. An empty `check` means that it had none, which replaces no file here.
    fn close(&mut self, check: &[u8], arq: &mut Arq) -> Result<()> {
        let writing = std::mem::replace(&mut self.writing, Writing::Failed);
        self.left_empty = check.is_empty();
        if !check.is_empty() && check != self.check(1) {
            return Err(Error::content(&self.output, "its checksum fails; send it again"));
        }
        self.checked = true;
        match writing {
            Writing::File(file) if !check.is_empty() => file.finish(&[])?,
            Writing::Pipe(_, outcome) => {
                self.writing = Writing::Pipe(None, outcome);
                return Ok(());
            }
            _ => {}
        }
        self.writing = Writing::Closed;
        arq.write(record::SAVED, &[]);
        Ok(())
    }
}

impl Traffic for Transfer {
    fn pump(&mut self, arq: &mut Arq, _: f64) -> Result<()> {
        self.send(arq)?;
        self.receive(arq)?;
        arq.finished = self.saved_there && matches!(self.writing, Writing::Closed);
        Ok(())
    }

    fn is_patient(&self) -> bool {
        !matches!(self.reading, Some(Some(Reading::Pipe(_))))
    }

    fn bytes(&self) -> [u64; 2] {
        [self.totals[0].0, self.totals[1].0]
    }

    fn salvage(&mut self, arq: &mut Arq, stop: &Stop) -> Option<String> {
        // What was acknowledged is owed to a pipe's reader, however slow.
        let mut drained = false;
        while matches!(self.writing, Writing::Pipe(..)) && stop.unless_interrupted().is_ok() {
            self.receive(arq).ok()?;
            if let Writing::Pipe(pipe, _) = &mut self.writing {
                pipe.take_if(|_| drained);
                drained = pipe.as_ref().is_some_and(Sender::is_empty);
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        let count = Some(self.totals[1].0).filter(|&count| count > 0)?;
        match std::mem::replace(&mut self.writing, Writing::Failed) {
            Writing::File(mut file) => {
                // A full disk has taken less than was received.
                let kept = Some(file.file().metadata().ok()?.len()).filter(|&kept| kept > 0)?;
                let partial = file.commit_partial().ok()?;
                Some(format!("The first {kept} bytes are in {}.", partial.display()))
            }
            Writing::Closed if self.checked => {
                Some(format!("All {count} bytes from it had been received."))
            }
            Writing::Closed => Some(format!("The first {count} bytes were written.")),
            _ => None,
        }
    }

    fn shortfall(&self) -> Option<Error> {
        (self.expects_file && self.left_empty).then(|| {
            let name = if is_dash(&self.output) { Path::new("standard output") } else { &self.output };
            Error::Run(format!(
                "the other end sent no file, so {} was not written; give --input there, or leave out --output here",
                name.display()
            ))
        })
    }
}
