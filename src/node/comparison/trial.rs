//! Decodes one contender's frames, and counts their errors. Contenders share nothing, so each can have a thread.

use super::scores::Score;
use crate::fec::Code;
use crate::phy::{Captured, Copies, Equalized, FrameReceiver, Monitor, Reception, capacity};

/// A frame's copies are decoded one after the other, so only those need keeping.
const KEPT_COPIES: usize = 4;

/// One frame that was sent.
pub(super) struct Trial {
    /// The index of its power.
    pub row: usize,
    /// The bits that went to the encoder.
    pub sent: Vec<u8>,
    /// The direct copy and the relayed one.
    pub copies: [Option<Captured>; 2],
}

/// What became of a [`Trial`].
pub(super) struct Finding {
    pub row: usize,
    /// The bits that were sent, if their errors were counted.
    pub sent: Option<Vec<u8>>,
    /// Each copy, equalised.
    pub copies: [Option<Equalized>; 2],
    /// It passed only as a sum of copies.
    pub is_combined: bool,
}

pub(super) struct Judge {
    receiver: FrameReceiver,
    pub copies: Copies,
    /// The information bits in a block, unless a block is a frame.
    block: Option<usize>,
    /// For each power. They do not count the frames that arrived.
    pub scores: Vec<Score>,
    pub trials: Vec<Trial>,
    pub findings: Vec<Finding>,
}

impl Judge {
    /// For so many `rows`. It counts the codewords of `blocks`, or else frames.
    pub fn new(
        reception: &Reception,
        blocks: Option<&Code>,
        rows: usize,
        monitor: &Monitor,
    ) -> Self {
        let copies = Copies::of_at_most(KEPT_COPIES);
        Self {
            receiver: FrameReceiver::sharing(copies.clone(), reception, monitor),
            copies,
            block: blocks.map(Code::information_bits),
            scores: vec![Score::default(); rows],
            trials: Vec::new(),
            findings: Vec::new(),
        }
    }

    /// Turns its trials into findings. At a power that has `enough_errors`, frames are only measured.
    pub fn decode(&mut self, enough_errors: u64) {
        for trial in std::mem::take(&mut self.trials) {
            let is_wanted = self.scores[trial.row].block_errors < enough_errors;
            let finding = self.find(trial, is_wanted);
            self.findings.push(finding);
        }
    }

    fn find(&mut self, Trial { row, sent, copies }: Trial, is_wanted: bool) -> Finding {
        let receiver = &mut self.receiver;
        let (mut has_passed, mut is_combined, mut failure) = (false, false, None);
        let copies = copies.map(|copy| {
            let (copy, mut alone) = (copy?, None);
            for index in 0..copy.header.lean.map_or(0, |lean| lean.index) {
                receiver.receive(&Captured { header: copy.header.of_frame(index), ..copy.clone() });
            }
            let outcome = receiver.receive_if(&copy, |frame| {
                alone = Some(frame.clone());
                is_wanted && !has_passed
            });
            copy.recycle();
            has_passed |= outcome.passed.is_some();
            is_combined |= outcome.passed.is_some() && outcome.is_sum;
            // The second copy's outcome holds the first too, unless the frame is blind.
            let worth = |frame: &Equalized| capacity(&frame.noise);
            failure.take_if(|first| worth(first) <= worth(&outcome.frame));
            failure.get_or_insert(outcome.frame);
            alone
        });
        if is_wanted {
            let decoded = (!has_passed).then(|| {
                failure.and_then(|frame| receiver.information_bits(frame)).unwrap_or_default()
            });
            let block = self.block.unwrap_or(sent.len());
            self.scores[row].add(&sent, decoded.as_ref().unwrap_or(&sent), block);
        }
        Finding { row, sent: is_wanted.then_some(sent), copies, is_combined }
    }
}
