//! The sum rate of a two-way relay, by equation (5) of Matsumine, Koike-Akino and Wang (2019). All
//! nodes send at unit power over reciprocal channels, which they know perfectly unless the model is
//! one that knows nothing.

use num_complex::Complex32;
use serde::Serialize;

use super::SimConfig;
use crate::base::error::{Error, Result};
use crate::base::information::llr_information;
use crate::base::math::{exp, from_db, ln, mean_power};
use crate::base::rng::Rng;
use crate::channel::SymbolChannel;
use crate::model::two_way::{Forwarding, Knowledge, Own, TwoWayModel, Uplink};
use crate::modem::{Constellation, Demap, Formula, Rule};

/// Symbols that share a channel, and over which the relay keeps to unit power.
const BLOCK: usize = 256;
/// Blocks in a point, which give it to about 0.002 bit/s/Hz on AWGN and 0.02 under fading.
const DEFAULT_BLOCKS: u64 = 4000;

pub(crate) enum Strategy {
    Learned(TwoWayModel),
    /// Amplify and forward. Each terminal subtracts its own signal.
    Amplify(Constellation),
    /// Denoise and forward: the relay sends the point of the likeliest XOR of the two labels.
    Xor(Constellation),
}

impl Strategy {
    /// The relay weighs every pair of labels, which limits the constellation's size.
    pub fn xor(modem_name: &str, points: Constellation) -> Result<Self> {
        if points.bits() > 4 {
            return Err(Error::setting("modem", modem_name, "the XOR relay takes up to 4 bits"));
        }
        Ok(Self::Xor(points))
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Learned(_) => "learned",
            Self::Amplify(_) => "af",
            Self::Xor(_) => "xor",
        }
    }
}

pub(crate) struct TwoWay {
    pub strategy: Strategy,
    /// Whether each block draws new Rayleigh gains.
    pub fading: bool,
    /// Blocks in each point.
    pub blocks: u64,
    seed: u64,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct SumRate {
    pub snr_db: f64,
    /// Both directions together, in bit/s/Hz.
    pub sum_rate: f64,
    pub standard_error: f64,
}

/// The XOR relay's symbols, and the probability that it has each bit of a label wrong.
fn denoise(
    points: &Constellation,
    heard: &[Complex32],
    [a, b]: [Complex32; 2],
    n0: f32,
) -> (Vec<Complex32>, Vec<f32>) {
    let m = points.bits();
    let points = points.points();
    let pairs = 0..points.len().pow(2);
    // By XOR, then by A's label.
    let sums: Vec<_> =
        pairs.map(|i| a * points[i % (1 << m)] + b * points[(i ^ (i >> m)) % (1 << m)]).collect();
    let mut wrong = vec![0.0; m];
    let decide = |y: &Complex32| {
        let costs: Vec<f32> = sums.iter().map(|sum| (y - sum).norm_sqr() / n0).collect();
        let least = costs.iter().copied().fold(f32::MAX, f32::min);
        let odds: Vec<f32> = costs
            .chunks(1 << m)
            .map(|costs| costs.iter().map(|cost| exp(least - cost)).sum())
            .collect();
        let best =
            (0..odds.len()).fold(0, |best, xor| if odds[xor] > odds[best] { xor } else { best });
        let total = odds.iter().sum::<f32>() * heard.len() as f32;
        for (xor, odds) in odds.iter().enumerate() {
            (0..m)
                .for_each(|j| wrong[j] += ((xor ^ best) >> (m - 1 - j) & 1) as f32 * odds / total);
        }
        points[best]
    };
    (heard.iter().map(decide).collect(), wrong)
}

impl TwoWay {
    /// Of `config`, it uses the channel, `max_blocks` and the seed.
    pub fn new(strategy: Strategy, config: &SimConfig) -> Result<Self> {
        config.check()?;
        Ok(Self {
            strategy,
            fading: config.channel != SymbolChannel::Awgn,
            blocks: config.max_blocks.unwrap_or(DEFAULT_BLOCKS),
            seed: config.seed,
        })
    }

    pub fn was_trained_for_another_channel(&self) -> bool {
        matches!(&self.strategy, Strategy::Learned(model) if model.members.iter().all(|member| member.fading != self.fading))
    }

    fn forwarding(&self, snr_db: f64) -> (Forwarding<'_>, Knowledge) {
        match &self.strategy {
            Strategy::Learned(model) => (
                Forwarding::Learned(&model.members[model.choose(self.fading, snr_db)]),
                model.knowledge,
            ),
            Strategy::Amplify(points) | Strategy::Xor(points) => {
                (Forwarding::Amplify(points), Knowledge::Channel)
            }
        }
    }

    /// The relay's symbols for what the terminals sent, and for XOR its error probabilities.
    fn relay(
        &self,
        snr_db: f64,
        gains: [Complex32; 2],
        sent: [Own; 2],
        noise: &[Complex32],
    ) -> (Vec<Complex32>, Vec<f32>) {
        let (forwarding, knowledge) = self.forwarding(snr_db);
        let n0 = from_db(-snr_db) as f32;
        let sum =
            |i: usize| gains[0] * sent[0].symbols[i] + gains[1] * sent[1].symbols[i] + noise[i];
        let heard: Vec<_> = (0..noise.len()).map(sum).collect();
        if let Strategy::Xor(points) = &self.strategy {
            return denoise(points, &heard, gains, n0);
        }
        let known = if knowledge == Knowledge::Ideal { &sent[..] } else { &[] };
        (
            forwarding.relay(&heard, &vec![Self::uplink(knowledge, gains, n0); heard.len()], known),
            Vec::new(),
        )
    }

    fn uplink(knowledge: Knowledge, gains: [Complex32; 2], n0: f32) -> Uplink {
        Uplink::new(if knowledge == Knowledge::None { [Complex32::ONE; 2] } else { gains }, n0)
    }

    /// One exchange of a block. Returns the bits that it carries for each symbol, both ways together.
    fn block(&self, snr_db: f64, rng: &mut Rng) -> f64 {
        let (forwarding, knowledge) = self.forwarding(snr_db);
        let n0 = from_db(-snr_db) as f32;
        let points = forwarding.points();
        let m = forwarding.points().bits();
        let gains = [(); 2].map(|()| if self.fading { rng.gaussian() } else { Complex32::ONE });
        let bits = [(); 2].map(|()| rng.bits(BLOCK * m));
        let symbols = bits.each_ref().map(|bits| points.map(bits));
        let sent = [0, 1].map(|side| Own { side, symbols: &symbols[side], bits: &bits[side] });
        let mut noise = vec![Complex32::ZERO; BLOCK];
        rng.add_noise(&mut noise, n0);
        let (broadcast, wrong) = self.relay(snr_db, gains, sent, &noise);
        // Scaling to unit power and back again scales the noise. The baselines have that power already.
        let power = if matches!(self.strategy, Strategy::Learned(_)) {
            mean_power(&broadcast) as f32
        } else {
            1.0
        };
        let uplinks = vec![Self::uplink(knowledge, gains, n0); BLOCK];
        let terminal = |own: Own| {
            let (gain, variance) = match knowledge {
                Knowledge::None => (gains[own.side], n0),
                _ => (Complex32::ONE, n0 / gains[own.side].norm_sqr().max(1e-12)),
            };
            let mut received: Vec<_> = broadcast.iter().map(|x| gain * x).collect();
            rng.add_noise(&mut received, variance * power);
            let noise = vec![variance; BLOCK];
            let llrs = if wrong.is_empty() {
                forwarding.llrs(&received, &noise, &uplinks, own)
            } else {
                let of_xor = Formula::new(points, Rule::Exact).demap(&received, &noise);
                let unmix = |((llr, &bit), p): ((f32, &u8), &f32)| {
                    let odds = exp(llr.clamp(-40.0, 40.0));
                    let p = p.max(1e-9);
                    ln(((1.0 - p) * odds + p) / (p * odds + 1.0 - p)) * (1.0 - 2.0 * f32::from(bit))
                };
                of_xor.into_iter().zip(own.bits).zip(wrong.iter().cycle()).map(unmix).collect()
            };
            m as f64 * llr_information(&llrs, &bits[1 - own.side])
        };
        sent.map(terminal).iter().sum()
    }

    /// `watch` sees the number of blocks done, and returns false to end the point early.
    pub fn sum_rate(&self, snr_db: f64, watch: impl Fn(u64) -> bool) -> SumRate {
        let mut count = 0.0;
        let mut sum = 0.0;
        let mut squares = 0.0;
        for i in (0..self.blocks).take_while(|&i| i == 0 || watch(i)) {
            let rate = self.block(snr_db, &mut Rng::stream(self.seed, i));
            count += 1.0;
            sum += rate;
            squares += rate * rate;
        }
        let mean: f64 = sum / count;
        let variance = (squares / count - mean.powi(2)).max(0.0);
        SumRate { snr_db, sum_rate: mean, standard_error: (variance / count).sqrt() }
    }

    /// What the relay sends for each pair of labels, with no noise and equal channels (Figs. 4 and 6).
    pub fn relay_constellation(&self, snr_db: f64) -> Vec<Complex32> {
        let points = self.forwarding(snr_db).0.points();
        let m = points.bits();
        let bits = [m, 0].map(|shift| {
            let labels = (0..1usize << (2 * m)).map(|pair| pair >> shift);
            labels
                .flat_map(|label| (0..m).rev().map(move |j| (label >> j) as u8 & 1))
                .collect::<Vec<_>>()
        });
        let symbols = bits.each_ref().map(|bits| points.map(bits));
        let sent = [0, 1].map(|side| Own { side, symbols: &symbols[side], bits: &bits[side] });
        self.relay(snr_db, [Complex32::ONE; 2], sent, &vec![Complex32::ZERO; 1 << (2 * m)]).0
    }
}
