//! `rx --symbols-out`: the symbols and measurements of each frame that passes, as NumPy arrays.

use std::path::Path;

use num_complex::Complex32;

use crate::base::error::{Error, Result};
use crate::base::npz::NpzWriter;
use crate::ofdm::Numerology;
use crate::phy::{Observation, Packet};

pub(crate) struct SymbolFile {
    writer: NpzWriter,
    subcarriers: usize,
    /// In samples a second.
    rate: f64,
    /// The symbols and the bits so far.
    written: [i64; 2],
}

impl SymbolFile {
    pub fn create(path: &Path, numerology: Numerology, rate: f64) -> Result<Self> {
        if path.extension().is_none_or(|end| !end.eq_ignore_ascii_case("npz")) {
            return Err(Error::setting("symbols-out", path.display(), "end the name in .npz"));
        }
        let subcarriers: Vec<i64> = numerology.subcarriers().map(i64::from).collect();
        let mut writer = NpzWriter::create(path)?;
        writer.extend("subcarriers", None, &subcarriers)?;
        writer.extend(
            "frequencies_hz",
            None,
            &Vec::from_iter(subcarriers.iter().map(|&k| k as f64 * rate / numerology.fft as f64)),
        )?;
        let mut file = Self { writer, subcarriers: subcarriers.len(), rate, written: [0; 2] };
        // So that each array is there, and each list of bounds starts with 0, even if no frame comes.
        file.write(None).map(|()| file)
    }

    pub fn add(&mut self, packet: &Packet, observation: &Observation) -> Result<()> {
        self.write(Some((packet, observation)))
    }

    fn write(&mut self, frame: Option<(&Packet, &Observation)>) -> Result<()> {
        let Self { writer, subcarriers, rate, written } = self;
        let seen = frame.map(|(_, seen)| seen);
        let bits = seen.map(Observation::bits).unwrap_or_default();
        let sent = seen.map(|seen| seen.modem.constellation().map(&bits)).unwrap_or_default();
        writer.extend::<Complex32>("symbols", None, seen.map_or(&[], |seen| &seen.symbols))?;
        writer.extend("sent", None, &sent)?;
        writer.extend::<f32>("noise", None, seen.map_or(&[], |seen| &seen.noise))?;
        writer.extend("bits", None, &bits)?;
        *written = [written[0] + sent.len() as i64, written[1] + bits.len() as i64];
        writer.extend("symbol_bounds", None, &written[..1])?;
        writer.extend("bit_bounds", None, &written[1..])?;
        writer.extend::<Complex32>(
            "channel",
            Some(*subcarriers),
            seen.map_or(&[], |seen| &seen.channel),
        )?;
        let counts = frame.map(|(packet, seen)| {
            [seen.start, packet.sender.into(), packet.sequence.into(), seen.stream().0 as i64]
        });
        for (i, name) in ["start", "sender", "sequence", "stream"].into_iter().enumerate() {
            writer.extend(name, None, counts.map(|counts| counts[i]).as_slice())?;
        }
        let measures = seen
            .map(|seen| seen.quality)
            .map(|q| [q.snr_db, q.level_dbfs, q.carrier_offset * *rate, q.clock_ppm]);
        for (i, name) in ["snr_db", "level_dbfs", "cfo_hz", "clock_ppm"].into_iter().enumerate() {
            writer.extend(name, None, measures.map(|measures| measures[i]).as_slice())?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        self.writer.finish()
    }
}
