//! What is simulated for each block: random bits through a mapper, channel, demapper and decoder.
//!
//! [`BlockChain`] is all that a [`Simulation`](super::Simulation) knows of that. Another kind of
//! block needs only an implementation of it, and a constructor that passes it on.

use super::{SimConfig, Tally};
use crate::base::information::llr_information;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::channel::Route;
use crate::fec::{Code, Decoder};
use crate::model::Modem;

/// Labels in one estimate of the mutual information.
const INFORMATION_LABELS: usize = 50_000;
/// The most coded bits in a batch of codewords, which bounds its memory.
const BATCH_BITS: usize = 1 << 20;

/// Sends N blocks and counts their errors. The result must depend on nothing but N and the generator.
pub(super) type Worker<'a> = Box<dyn FnMut(usize, &mut Rng) -> Tally + Send + 'a>;

/// The path of one kind of block from the sender's bits to the receiver's.
pub(super) trait BlockChain: std::fmt::Debug + Send + Sync {
    /// Information bits for each symbol.
    fn efficiency(&self) -> f64;

    /// Blocks that are drawn from one random stream. Changing it changes the results of a seed.
    fn batch(&self) -> u64;

    /// A worker for each of `config.threads`, at an Es/N0 in dB.
    fn workers<'a>(&'a self, snr_db: f64, config: &'a SimConfig) -> Vec<Worker<'a>>;
}

/// A block is one codeword of a binary code, or the several of a version 1 frame.
#[derive(Debug)]
pub(super) struct Codewords {
    pub modem: Modem,
    pub code: Code,
    /// Codewords in a block.
    pub count: usize,
}

impl BlockChain for Codewords {
    fn efficiency(&self) -> f64 {
        self.modem.efficiency() * self.code.rate()
    }

    fn batch(&self) -> u64 {
        (BATCH_BITS / (self.count * self.code.coded_bits())).clamp(1, 32) as u64
    }

    fn workers<'a>(&'a self, snr_db: f64, config: &'a SimConfig) -> Vec<Worker<'a>> {
        // Clones share the demapper's tables, so they are compiled once for all threads.
        let modem = self.modem.at_snr(snr_db);
        let worker = |_| -> Worker {
            let chain = Self { modem: modem.clone(), code: self.code.clone(), count: self.count };
            let mut decoder = config.decoder(&self.code);
            Box::new(move |blocks, rng| chain.send(blocks, snr_db, config, &mut decoder, rng))
        };
        (0..config.threads).map(worker).collect()
    }
}

impl Codewords {
    fn send(
        &self,
        blocks: usize,
        snr_db: f64,
        config: &SimConfig,
        decoder: &mut Decoder,
        rng: &mut Rng,
    ) -> Tally {
        let Self { modem, code, count } = self;
        let n = count * code.coded_bits();
        let k = count * code.information_bits();
        let sent = rng.bits(blocks * k);
        let mut llrs = Vec::with_capacity(blocks * n);
        let mut received = Vec::new();
        let n0 = from_db(-snr_db) as f32;
        for (block, own) in code.encode(&sent).chunks(n).zip(sent.chunks(k)) {
            let filler = rng.bits(n.next_multiple_of(modem.bits()) - n);
            let mut symbols = modem.constellation().map(&[block, &filler].concat());
            let noise = config.carry(modem, &mut symbols, (n0, rng), |symbols, noise| {
                let mut redemap = |word: usize, priors: &[f32]| {
                    Some(modem.redemap(symbols, noise, word * code.coded_bits(), priors))
                };
                let mut decoded = Vec::new();
                decoder.decode_with(
                    &modem.demap(symbols, noise)[..n],
                    &mut decoded,
                    config.iterative.then_some(&mut redemap),
                );
                decoded == own
            });
            llrs.extend_from_slice(&modem.demap(&symbols, &noise)[..n]);
            received.push((symbols, noise));
        }
        let mut decoded = Vec::with_capacity(sent.len());
        let mut redemap = |word: usize, priors: &[f32]| {
            let (symbols, noise) = &received[word / count];
            Some(modem.redemap(symbols, noise, word % count * code.coded_bits(), priors))
        };
        decoder.decode_with(&llrs, &mut decoded, config.iterative.then_some(&mut redemap));
        Tally::of(&sent, &decoded, k)
    }
}

/// A block is one label of a block modem, with no code around it.
#[derive(Debug)]
pub(super) struct Labels(pub Modem);

impl BlockChain for Labels {
    fn efficiency(&self) -> f64 {
        self.0.efficiency()
    }

    fn batch(&self) -> u64 {
        1024
    }

    fn workers<'a>(&'a self, snr_db: f64, config: &'a SimConfig) -> Vec<Worker<'a>> {
        let send = move |labels, rng: &mut Rng| {
            let (sent, llrs) = send_labels(&self.0, config, snr_db, labels, rng);
            let decided: Vec<_> = llrs.iter().map(|&llr| u8::from(llr < 0.0)).collect();
            Tally::of(&sent, &decided, self.0.bits())
        };
        (0..config.threads).map(|_| Box::new(send) as Worker).collect()
    }
}

/// Sends random labels, each as a block of its own. Returns their bits and the LLRs of those.
fn send_labels(
    modem: &Modem,
    config: &SimConfig,
    snr_db: f64,
    labels: usize,
    rng: &mut Rng,
) -> (Vec<u8>, Vec<f32>) {
    let n0 = from_db(-snr_db) as f32;
    let sent = rng.bits(labels * modem.bits());
    let mut symbols = modem.constellation().map(&sent);
    let carry = |(word, bits): (&mut [_], &[u8])| {
        config.carry(modem, word, (n0, rng), |symbols, noise| {
            modem
                .demap(symbols, noise)
                .iter()
                .map(|&llr| u8::from(llr < 0.0))
                .eq(bits.iter().copied())
        })
    };
    let words = symbols.chunks_mut(modem.length()).zip(sent.chunks(modem.bits()));
    let noise: Vec<_> = words.flat_map(carry).collect();
    (sent, modem.demap(&symbols, &noise))
}

/// The bits in a label less their cross-entropy, for each time slot. A relay takes two slots.
/// Equations (8) and (11) of Gupta and Sellathurai (2021).
pub(crate) fn estimated_information(modem: &Modem, route: Route, snr_db: f64, seed: u64) -> f64 {
    let mut rng = Rng::stream(seed, 0);
    let config = SimConfig { channel: route.channel, relay: route.relay, ..SimConfig::default() };
    let (sent, llrs) = send_labels(modem, &config, snr_db, INFORMATION_LABELS, &mut rng);
    let slots = if route.relay.is_some() { 2.0 } else { 1.0 };
    modem.bits() as f64 * llr_information(&llrs, &sent) / slots
}
