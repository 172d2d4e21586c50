//! A block that is a whole version 2 frame.

use super::blocks::{BlockChain, Worker};
use super::{SimConfig, Tally};
use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::model::Modem;
use crate::phy::{CHECK_BYTES, Efficiency, FrameCode, FrameCodeDecoder, Observed, Scheme};

/// About this many bytes are drawn from one random stream.
const BATCH_BYTES: usize = 1 << 14;

/// A frame's bytes are random, as they are behind its scrambler, and its CRC's count among them.
#[derive(Debug)]
pub(super) struct Frames {
    efficiency: Efficiency,
    modem: Modem,
    code: FrameCode,
    bytes: usize,
}

impl Frames {
    pub fn new(scheme: &Scheme, efficiency: Efficiency, payload: usize) -> Result<Self> {
        let code = scheme.frame_code(payload)?;
        Ok(Self { efficiency, modem: scheme.modem.clone(), code, bytes: payload + CHECK_BYTES })
    }

    fn worker<'a>(&'a self, n0: f32, config: &'a SimConfig) -> Worker<'a> {
        let mut decoder = FrameCodeDecoder::default();
        let mut decoded = Vec::new();
        Box::new(move |frames, rng: &mut Rng| {
            let mut tally = Tally::default();
            for _ in 0..frames {
                let sent = rng.bytes(self.bytes);
                let mut symbols = self.modem.constellation().map(&self.code.encode(&sent));
                let noise = config.carry(&self.modem, &mut symbols, (n0, rng), |symbols, noise| {
                    let observed = Observed::Symbols(self.modem.demapper(), symbols, noise);
                    decoder.decode(&self.code, observed, config.iterations, &mut decoded);
                    decoded == sent
                });
                let observed = Observed::Symbols(self.modem.demapper(), &symbols, &noise);
                decoder.decode(&self.code, observed, config.iterations, &mut decoded);
                let errors: u32 =
                    sent.iter().zip(&decoded).map(|(a, b)| (a ^ b).count_ones()).sum();
                tally += Tally::of_block(8 * self.bytes, errors.into());
            }
            tally
        })
    }
}

impl BlockChain for Frames {
    fn efficiency(&self) -> f64 {
        (8 * self.bytes) as f64 / self.efficiency.symbols(self.bytes) as f64
    }

    fn batch(&self) -> u64 {
        (BATCH_BYTES / self.bytes).clamp(1, 32) as u64
    }

    fn workers<'a>(&'a self, snr_db: f64, config: &'a SimConfig) -> Vec<Worker<'a>> {
        (0..config.threads).map(|_| self.worker(from_db(-snr_db) as f32, config)).collect()
    }
}
