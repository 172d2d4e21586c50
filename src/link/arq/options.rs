//! What follows a link frame's station tag. Release 0.1 does not look there, and a reader passes over the
//! kinds that it does not know. docs/formats.md gives the layout.

use crate::base::pool::{self, Pooled};
use crate::base::wire::{Fields, put};
use crate::ofdm::{BANDS, Beam, Beams, GROUPS, LeanNumerology};
use crate::phy::Shortfall;

const EFFECTIVE_SNR: u64 = 1;
const HELD: u64 = 2;
const MODELS: u64 = 3;
const LEARNS: u64 = 4;
const NUMEROLOGY: u64 = 5;
const PROFILE: u64 = 6;
const PATIENT: u64 = 7;
const READS_STREAMS: u64 = 8;
const STEERING: u64 = 9;
const ROUTES: u64 = 10;
const REPEATS: u64 = 11;
/// Stands for what has not been measured.
const UNKNOWN: i16 = i16::MIN;
/// The most entries in a list.
pub(crate) const MOST_ENTRIES: usize = 32;
/// Each kind's number and length, the SNR, the numerology, the flags, the profile, the steering, the routes and the lists.
const MOST_BYTES: usize =
    11 * 2 + 6 + 2 + 2 + 3 + BANDS + 2 + GROUPS + 2 * BANDS + 3 * 4 * MOST_ENTRIES;

/// The effective Es/N0 of each band, in steps from the least.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Profile([u8; BANDS]);

impl Profile {
    const STEP_DB: f32 = 0.25;
    const LEAST_DB: f32 = -20.0;

    pub fn from_db(snrs_db: [f32; BANDS]) -> Self {
        Self(snrs_db.map(|db| ((db - Self::LEAST_DB) / Self::STEP_DB).round() as u8))
    }

    pub fn to_db(self) -> [f64; BANDS] {
        self.0.map(|step| (Self::LEAST_DB + Self::STEP_DB * f32::from(step)).into())
    }
}

/// What a burst from two antennas has shown.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Steering {
    /// How far the effective Es/N0 of each of two streams without beams lies above that of one antenna, in dB.
    pub unsteered_db: f64,
    /// Unless the room moves faster than the reports: the beams, and the Es/N0 that each would have with all the power.
    /// That counts from one antenna's effective Es/N0, as if that were [`REFERENCE_DB`](Self::REFERENCE_DB).
    pub steered: Option<(Beams, [Profile; 2])>,
}

impl Steering {
    pub const REFERENCE_DB: f64 = 25.0;

    fn to_bytes(self) -> impl Iterator<Item = u8> {
        let steered = self.steered.into_iter().flat_map(|(Beams(beams), [first, second])| {
            beams.into_iter().map(|beam| beam.0).chain(first.0).chain(second.0)
        });
        ((100.0 * self.unsteered_db) as i16).to_be_bytes().into_iter().chain(steered)
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let (unsteered, rest) = bytes.split_first_chunk()?;
        let steered = rest.split_first_chunk::<GROUPS>().and_then(|(beams, rest)| {
            let profiles = rest.as_chunks().0.first_chunk::<2>()?;
            Some((Beams(beams.map(Beam)), profiles.map(Profile)))
        });
        Some(Self { unsteered_db: f64::from(i16::from_be_bytes(*unsteered)) / 100.0, steered })
    }
}

/// What an end that knows of a relay has measured.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Routes {
    /// What it allows for the relay's delay, in seconds, once it has timed that.
    pub guard: Option<f64>,
    /// The effective Es/N0 of the other end's last turn in dB, where it was heard: directly, and from the relay.
    pub snrs_db: [Option<f64>; 2],
}

impl Routes {
    /// The steps in a second, and in a decibel.
    const STEPS: [f64; 3] = [1e4, 100.0, 100.0];

    fn to_bytes(self) -> impl Iterator<Item = u8> {
        let values = [self.guard, self.snrs_db[0], self.snrs_db[1]].into_iter().zip(Self::STEPS);
        values.flat_map(|(value, steps)| {
            value.map_or(UNKNOWN, |own| (own * steps).round() as i16).to_be_bytes()
        })
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let numbers = bytes.as_chunks().0.first_chunk::<3>()?.map(i16::from_be_bytes);
        let [guard, direct, relayed] = [0, 1, 2]
            .map(|i| (numbers[i] != UNKNOWN).then(|| f64::from(numbers[i]) / Self::STEPS[i]));
        Some(Self { guard: guard.map(f64::abs), snrs_db: [direct, relayed] })
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Options {
    /// The Es/N0 in dB at which AWGN has the capacity that the other end's latest frames met.
    pub effective_snr_db: Option<f64>,
    /// Frames that failed and are held, each by the low bits of its PHY sequence number.
    pub held: Pooled<(u16, Shortfall)>,
    /// The fingerprints of the model files that it was given.
    pub models: Pooled<u32>,
    /// It takes the models that the other end learns.
    pub learns: bool,
    /// The symbols that it wants version 3 frames in, once it has sounded the air.
    pub numerology: Option<LeanNumerology>,
    /// If the bands differ and stay so. Only a turn's last frame has it.
    pub profile: Option<Profile>,
    /// Nothing that it sends is in a hurry, so turns may be long.
    pub is_patient: bool,
    /// It reads bursts from two antennas.
    pub reads_streams: bool,
    /// Once such a burst has come. Only a turn's last frame has it.
    pub steering: Option<Steering>,
    /// Once it knows of a relay. Only a turn's last frame has it.
    pub routes: Option<Routes>,
    /// With a secret: the low bits of the number of each of this turn's repeats, and of the frame that it repeats.
    pub repeats: Pooled<[u16; 2]>,
}

impl Options {
    pub fn to_bytes(&self) -> Pooled<u8> {
        let mut out = pool::take(MOST_BYTES);
        let mut add = |kind: u64, content: Pooled<u8>| {
            if !content.is_empty() {
                put(&mut out, kind, 1);
                put(&mut out, content.len() as u8, 1);
                out.extend_from_slice(&content);
            }
        };
        let snr = self.effective_snr_db.map(|db| ((100.0 * db) as i16).to_be_bytes());
        add(EFFECTIVE_SNR, snr.into_iter().flatten().collect());
        let held = |&(sequence, Shortfall { parts, eighths }): &(u16, Shortfall)| {
            sequence.to_be_bytes().into_iter().chain([parts, eighths])
        };
        add(HELD, self.held.iter().take(MOST_ENTRIES).flat_map(held).collect());
        add(
            MODELS,
            self.models.iter().take(MOST_ENTRIES).flat_map(|id| id.to_be_bytes()).collect(),
        );
        add(LEARNS, Pooled::from_iter(self.learns.then_some(1)));
        add(
            NUMEROLOGY,
            self.numerology.iter().flat_map(|own| own.to_bits().to_be_bytes()).collect(),
        );
        add(PROFILE, self.profile.iter().flat_map(|profile| profile.0).collect());
        add(PATIENT, Pooled::from_iter(self.is_patient.then_some(1)));
        add(READS_STREAMS, Pooled::from_iter(self.reads_streams.then_some(1)));
        add(STEERING, self.steering.into_iter().flat_map(Steering::to_bytes).collect());
        add(ROUTES, self.routes.into_iter().flat_map(Routes::to_bytes).collect());
        let repeats = self.repeats.iter().take(MOST_ENTRIES).flatten();
        add(REPEATS, repeats.flat_map(|number| number.to_be_bytes()).collect());
        out.into()
    }

    /// Reads up to a kind of 0, or as far as the `fields` go.
    pub fn parse(mut fields: Fields) -> Self {
        let mut options = Self::default();
        while let Some(kind @ 1..) = fields.number(1)
            && let Some(content) = fields.number(1).and_then(|length| fields.bytes(length as usize))
        {
            let entries = content.as_chunks::<4>().0.iter().take(MOST_ENTRIES);
            match kind {
                EFFECTIVE_SNR => {
                    options.effective_snr_db =
                        Fields(content).number(2).map(|snr| f64::from(snr as i16) / 100.0)
                }
                HELD => {
                    let held = |&[high, low, parts, eighths]: &[u8; 4]| {
                        (u16::from_be_bytes([high, low]), Shortfall { parts, eighths })
                    };
                    options.held = entries.map(held).collect();
                }
                MODELS => options.models = entries.copied().map(u32::from_be_bytes).collect(),
                LEARNS => options.learns = content.first() == Some(&1),
                NUMEROLOGY => {
                    let bits = Fields(content).number(2);
                    options.numerology =
                        bits.and_then(|bits| LeanNumerology::from_bits(bits as u16));
                }
                PROFILE => options.profile = content.first_chunk().copied().map(Profile),
                PATIENT => options.is_patient = content.first() == Some(&1),
                READS_STREAMS => options.reads_streams = content.first() == Some(&1),
                STEERING => options.steering = Steering::parse(content),
                ROUTES => options.routes = Routes::parse(content),
                REPEATS => {
                    let pair = |&[a, b, c, d]: &[u8; 4]| [[a, b], [c, d]].map(u16::from_be_bytes);
                    options.repeats = entries.map(pair).collect();
                }
                _ => {}
            }
        }
        options
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_have_the_documented_layout_and_an_unknown_kind_is_passed_over() {
        let options = Options {
            effective_snr_db: Some(-3.0),
            held: vec![(0x0102, Shortfall { parts: 0x81, eighths: 2 })].into(),
            models: vec![0x0a0b_0c0d].into(),
            learns: true,
            numerology: Some(LeanNumerology::default()),
            profile: Some(Profile::from_db([10.0; BANDS])),
            is_patient: true,
            reads_streams: true,
            routes: Some(Routes { guard: Some(0.0256), snrs_db: [None, Some(5.12)] }),
            repeats: vec![[0x0304, 0x0102]].into(),
            steering: Some(Steering {
                unsteered_db: -2.56,
                steered: Some((
                    Beams([Beam(7); GROUPS]),
                    [[10.0; BANDS], [0.0; BANDS]].map(Profile::from_db),
                )),
            }),
        };
        let of_release_0_2 =
            b"\x01\x02\xfe\xd4\x02\x04\x01\x02\x81\x02\x03\x04\x0a\x0b\x0c\x0d\x04\x01\x01";
        let later = [&b"\x05\x02\x00\xcd\x06\x1b"[..], &[120; BANDS], b"\x07\x01\x01"];
        let streams =
            [&b"\x08\x01\x01\x09\x47\xff\x00"[..], &[7; GROUPS], &[120; BANDS], &[80; BANDS]];
        let routes = b"\x0a\x06\x01\x00\x80\x00\x02\x00\x0b\x04\x03\x04\x01\x02";
        let stored = [&of_release_0_2[..], &later.concat(), &streams.concat(), routes].concat();
        assert_eq!(*options.to_bytes(), *stored);
        assert_eq!(
            Options::parse(Fields(&[b"\x63\x02ab", &stored[..], &[0; 5]].concat())),
            options
        );
    }
}
