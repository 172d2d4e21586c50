//! What the two ends report each other. docs/formats.md describes it.

use serde::{Deserialize, Serialize};

use super::verdict::Verdict;
use crate::base::envelope;
use crate::phy::CopyChoice;

/// A loss travels as a 16-bit integer, in units of 1/1024 bit.
const LOSS_STEP: f32 = 1.0 / 1024.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(crate) enum Head {
    /// From the transmitter, first on every connection. The body is the starting model's file.
    Hello {
        run: u16,
        seed: u64,
        command: String,
        channel: String,
        snr_db: f64,
        code_rate: f64,
        /// The copy to train on, if the user has named one.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        copy: Option<CopyChoice>,
        /// The transmitter is on a lock-step air, and asks for `Ready` if the receiver knows `Sent`.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        lock_step: bool,
    },
    /// From the transmitter, before each batch. `progress` runs from 0 to 1. For a shaped model, `points`
    /// holds the amplitudes and then their probabilities.
    Mapper {
        version: u16,
        progress: f64,
        points: Vec<f32>,
    },
    /// From the receiver, for each frame. For a perturbed one, the body is each symbol's loss.
    Report {
        number: u32,
        version: u16,
        snr_db: f64,
        bmi: f64,
        /// The copy that was measured. Release 0.2 does not say.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        copy: Option<CopyChoice>,
    },
    /// From a transmitter in lock step: the frames numbered below `frames` have had their time on the air.
    /// From the first of these on, the receiver takes no frame until it is told of it. It answers with
    /// `Ready` once it has reported on all that came.
    Sent {
        frames: u32,
    },
    Ready,
    /// From the transmitter. The receiver answers with `Model`.
    Finish(Verdict),
    /// The body is the file that both ends keep.
    Model,
    /// From the transmitter, once it has saved that.
    Done,
    /// From a transmitter that learns its amplifier, in place of `Hello`. The receiver answers with `Ready`.
    Amplifier,
    /// From the receiver. The body is its report on a round of probes.
    Distortion,
    /// From that transmitter, at the end. The body is its file, and the receiver answers with `Done`.
    Predistorter,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Message {
    pub head: Head,
    pub body: Vec<u8>,
}

impl From<Head> for Message {
    fn from(head: Head) -> Self {
        Self { head, body: Vec::new() }
    }
}

impl Message {
    pub fn to_bytes(&self) -> Vec<u8> {
        envelope::seal(&self.head, &self.body)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        envelope::open(bytes).map(|(head, body)| Self { head, body: body.to_vec() })
    }
}

pub(super) fn pack_losses(losses: &[f32]) -> Vec<u8> {
    losses.iter().flat_map(|loss| ((loss / LOSS_STEP).round() as u16).to_le_bytes()).collect()
}

pub(super) fn unpack_losses(body: &[u8]) -> Vec<f32> {
    body.as_chunks()
        .0
        .iter()
        .map(|&count| f32::from(u16::from_le_bytes(count)) * LOSS_STEP)
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::property;

    #[test]
    fn stored_version_1_messages_are_read_and_written_alike() {
        let command = "mynah train air".into();
        let channel = "air".into();
        let stored: [(&[u8], Head, &[f32]); 7] = [
            (
                include_bytes!("../../../tests/samples/feedback-v1.hello"),
                Head::Hello {
                    run: 9,
                    seed: 1,
                    command,
                    channel,
                    snr_db: 6.5,
                    code_rate: 0.5,
                    copy: None,
                    lock_step: false,
                },
                &[],
            ),
            (
                include_bytes!("../../../tests/samples/feedback-v1.mapper"),
                Head::Mapper { version: 3, progress: 0.5, points: vec![1.0, 0.0, -1.0, 0.0] },
                &[],
            ),
            (
                include_bytes!("../../../tests/samples/feedback-v1.report"),
                Head::Report { number: 7, version: 3, snr_db: 6.5, bmi: 0.75, copy: None },
                &[1.0, 0.5],
            ),
            (
                include_bytes!("../../../tests/samples/feedback-v1.finish"),
                Head::Finish(Verdict { bmi_start: 0.5, bmi_trained: 0.75, conditions: None }),
                &[],
            ),
            (
                include_bytes!("../../../tests/samples/feedback-v1.report-of-a-copy"),
                Head::Report {
                    number: 7,
                    version: 3,
                    snr_db: 6.5,
                    bmi: 0.75,
                    copy: Some(CopyChoice::Relayed),
                },
                &[],
            ),
            (
                include_bytes!("../../../tests/samples/feedback-v1.sent"),
                Head::Sent { frames: 24 },
                &[],
            ),
            (include_bytes!("../../../tests/samples/feedback-v1.ready"), Head::Ready, &[]),
        ];
        for (bytes, head, losses) in stored {
            let message = Message { head, body: pack_losses(losses) };
            assert_eq!(
                (message.to_bytes(), Message::from_bytes(bytes)),
                (bytes.to_vec(), Ok(message))
            );
        }
    }

    proptest! {
        #![proptest_config(property::cases(500))]

        #[test]
        fn a_damaged_message_is_refused_or_keeps_its_body_when_written_again(
            stored in proptest::sample::select(vec![
                &include_bytes!("../../../tests/samples/feedback-v1.hello")[..],
                include_bytes!("../../../tests/samples/feedback-v1.mapper"),
                include_bytes!("../../../tests/samples/feedback-v1.report"),
                include_bytes!("../../../tests/samples/feedback-v1.finish"),
            ]),
            damage in property::damage(),
        ) {
            let bytes = damage.apply(stored);
            if let Ok(message) = Message::from_bytes(&bytes) {
                let head_bytes = u32::from_le_bytes(*bytes.first_chunk().unwrap()) as usize;
                prop_assert_eq!(&message.body, &bytes[4 + head_bytes..]);
                prop_assert!(message.to_bytes().ends_with(&message.body));
                prop_assert_eq!(unpack_losses(&message.body).len(), message.body.len() / 2);
            }
        }
    }
}
