//! What a two-way relay tells its terminals. docs/formats.md gives the layout.

use num_complex::Complex32;

use crate::base::wire::{Fields, put};
use crate::model::two_way::Uplink;
use crate::ofdm::{Path, Slot};

const VERSION: u8 = 1;
/// A response is sent in 8 bits a component, of which its peak takes this many steps.
const STEPS: f32 = 127.0;

/// What stays the same from cycle to cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Parameters {
    /// The header numbers of the modem or two-way model, and of the code.
    pub modem: u32,
    pub code: u16,
    /// Bytes in each terminal's frame.
    pub payload: usize,
    /// In the relay's samples: from one beacon to the next, and to the slot that it announces.
    pub period: u32,
    pub delay: u32,
}

/// Which terminals may send in a slot, and with which member of the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Grant {
    pub sides: [bool; 2],
    pub member: u8,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Beacon {
    pub parameters: Parameters,
    /// Counts the beacons, and numbers the slot that this one announces.
    pub cycle: u32,
    pub grant: Grant,
    /// For each side: the latest slot in which it was heard, and how many samples late.
    pub timing: [Option<(u32, f32)>; 2],
    /// The [`BroadcastInfo`] of the broadcast that follows, if one does.
    pub info: Vec<u8>,
}

impl Beacon {
    pub const FIXED_BYTES: usize = 38;

    pub fn to_bytes(&self) -> Vec<u8> {
        let Parameters { modem, code, payload, period, delay } = self.parameters;
        let flags = self.grant.sides.into_iter().chain(self.timing.map(|timing| timing.is_some()));
        let mut out =
            vec![flags.fold(VERSION, |bits, flag| bits << 1 | u8::from(flag)), self.grant.member];
        [modem, period, delay, self.cycle].into_iter().for_each(|word| put(&mut out, word, 4));
        [code, payload as u16].into_iter().for_each(|half| put(&mut out, half, 2));
        for (slot, late) in self.timing.map(Option::unwrap_or_default) {
            [slot, late.to_bits()].into_iter().for_each(|word| put(&mut out, word, 4));
        }

        [&out[..], &self.info].concat()
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut fields = Fields(bytes);
        let flags = fields.number(1).filter(|flags| flags >> 4 == u64::from(VERSION))?;
        let member = fields.number(1)? as u8;
        let mut word = || fields.number(4).map(|word| word as u32);
        let modem = word()?;
        let period = word()?;
        let delay = word()?;
        let cycle = word()?;
        let parameters = Parameters {
            modem,
            period,
            delay,
            code: fields.number(2)? as u16,
            payload: fields.number(2)? as usize,
        };
        let mut timing = |flag: u64| {
            Some((fields.number(4)? as u32, fields.real()?))
                .map(|t| (flags & flag != 0).then_some(t))
        };
        let timing = [timing(2)?, timing(1)?];
        let grant = Grant { sides: [flags & 8 != 0, flags & 4 != 0], member };
        Some(Self { parameters, cycle, grant, timing, info: fields.0.to_vec() })
    }
}

/// What a terminal must know to read a broadcast.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BroadcastInfo {
    pub slot: u32,
    pub member: u8,
    /// The relay's symbols were divided by this to have unit power.
    pub amplitude: f32,
    /// The noise variance at the relay, and the path of each side that it heard.
    pub noise: f32,
    pub paths: [Option<Path>; 2],
}

impl BroadcastInfo {
    pub fn max_bytes(slot: Slot, sides: usize) -> usize {
        14 + sides * (12 + 2 * slot.numerology.active() + slot.knots())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![
            self.paths.iter().fold(0, |bits, path| bits << 1 | u8::from(path.is_some())),
            self.member,
        ];
        [self.slot, self.amplitude.to_bits(), self.noise.to_bits()]
            .into_iter()
            .for_each(|word| put(&mut out, word, 4));
        for Path { response, phases, lateness } in self.paths.iter().flatten() {
            let components = || response.iter().flat_map(|h| [h.re, h.im]);
            let step = components().fold(f32::MIN_POSITIVE, |peak, x| peak.max(x.abs())) / STEPS;
            [step, lateness[0], lateness[1]]
                .into_iter()
                .for_each(|real| put(&mut out, real.to_bits(), 4));
            out.extend(components().map(|x| (x / step).round() as i8 as u8));
            out.extend(phases.iter().map(|turns| (turns * 256.0).round() as i32 as u8));
        }
        out
    }

    pub fn parse(bytes: &[u8], layout: Slot) -> Option<Self> {
        let mut fields = Fields(bytes);
        let sides = fields.number(1)?;
        let member = fields.number(1)? as u8;
        let slot = fields.number(4)? as u32;
        let amplitude = fields.real()?;
        let noise = fields.real()?;
        let mut paths = [None, None];
        for (path, _) in paths.iter_mut().zip([2, 1]).filter(|(_, flag)| sides & flag != 0) {
            let step = fields.real()?;
            let lateness = [fields.real()?, fields.real()?];
            let gain = |&[re, im]: &[u8; 2]| {
                Complex32::new(f32::from(re as i8), f32::from(im as i8)) * step
            };
            let response = fields
                .bytes(2 * layout.numerology.active())?
                .as_chunks()
                .0
                .iter()
                .map(gain)
                .collect();
            let phases = fields
                .bytes(layout.knots())?
                .iter()
                .map(|&phase| f32::from(phase) / 256.0)
                .collect();
            *path = Some(Path { response, phases, lateness });
        }
        Some(Self { slot, member, amplitude, noise, paths })
    }

    /// The channels of each data cell.
    pub fn uplinks(&self, layout: Slot) -> Vec<Uplink> {
        let absent = || vec![Complex32::ZERO; layout.payload * layout.numerology.data];
        let [a, b] = self
            .paths
            .each_ref()
            .map(|path| path.as_ref().map_or_else(absent, |path| path.gains(layout)));
        a.into_iter().zip(b).map(|(a, b)| Uplink::new([a, b], self.noise)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_has_the_documented_layout() {
        let stored = b"\x1a\x03\0\0\0\x01\0\0\x10\0\0\0\x20\0\0\0\0\x09\0\x09\x0f\xa0\0\0\0\x05\x3f\xc0\0\0\0\0\0\0\0\0\0\0";
        let expected = Beacon {
            parameters: Parameters { modem: 1, code: 9, payload: 4000, period: 4096, delay: 8192 },
            cycle: 9,
            grant: Grant { sides: [true, false], member: 3 },
            timing: [Some((5, 1.5)), None],
            info: Vec::new(),
        };
        assert!(Beacon::parse(stored) == Some(expected.clone()) && expected.to_bytes() == stored);
        assert_eq!(stored.len(), Beacon::FIXED_BYTES);
    }
}
