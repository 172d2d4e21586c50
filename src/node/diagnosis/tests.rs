//! Injects each cause at random, and counts how often the diagnosis names it. `--nocapture` shows the table.

use std::ops::RangeInclusive;

use num_complex::Complex32;

use super::evidence::Cause;
use super::{Diagnoser, Evidence};
use crate::base::math::{as_floats, cis, from_db, mean_power};
use crate::base::rng::Rng;
use crate::base::sample_format::SampleFormat;
use crate::base::stop::Stop;
use crate::channel::Resampler;
use crate::channel::troubles::{self, Samples};
use crate::fec::Code;
use crate::model::Modem;
use crate::ofdm::Numerology;
use crate::phy::{Efficiency, Monitor, Packet, Receiver, Reception, Scheme, Stage, Transmitter};
use crate::radio::{Health, RadioConfig};

const DRAWS: u64 = 20;
const FRAMES: usize = 5;
const RATE: f64 = 8e6;

/// The random choices of one draw, and what its message must say.
struct Draw {
    rng: Rng,
    words: String,
    /// The format that its file is truly in. It is read as cf32.
    format: &'static str,
}

impl Draw {
    fn within(&mut self, range: RangeInclusive<f32>) -> f32 {
        self.rng.between(*range.start(), *range.end())
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.below(choices.len())]
    }

    /// Frames of one of the `schemes`, each an efficiency or a modem, with pauses.
    fn frames(&mut self, schemes: &[&str], numerology: Numerology, back_off_db: f32) -> Samples {
        let name = self.pick(schemes);
        let scheme = match name.parse() {
            Ok(bits) => Scheme::for_efficiency(Efficiency::new(bits).unwrap(), numerology),
            Err(_) => Scheme::new(
                Modem::open(name).unwrap(),
                Code::open("wifi-1944-56").unwrap(),
                numerology,
            ),
        };
        let mut transmitter = Transmitter::new(&scheme, back_off_db.into());
        let mut samples = vec![Complex32::ZERO; 300 + self.rng.below(9000)];
        let pause = self.pick(&[0, 64, 3000]);
        for _ in 0..FRAMES {
            samples.extend(
                transmitter.process(Packet::new(self.rng.bytes(1500))).unwrap().unwrap().samples,
            );
            samples.resize(samples.len() + pause, Complex32::ZERO);
        }
        samples.resize(samples.len() + 500, Complex32::ZERO);
        samples
    }

    fn any(&mut self) -> Samples {
        self.frames(&["1", "2", "4", "6", "qpsk", "qam64"], Numerology::default(), 12.0)
    }

    fn dense(&mut self, back_off_db: f32) -> Samples {
        self.frames(&["6", "7", "qam256"], Numerology::default(), back_off_db)
    }

    /// A carrier offset, a level, and noise at an SNR in dB.
    fn air(&mut self, samples: Samples, snr_db: RangeInclusive<f32>) -> Samples {
        let on: Samples = samples.iter().copied().filter(|x| x.norm_sqr() > 1e-9).collect();
        let power = from_db(self.within(-40.0..=-20.0).into());
        let gain = (power / mean_power(&on)).sqrt() as f32;
        let (phase, offset) = (self.within(0.0..=1.0), f64::from(self.within(-0.01..=0.01)));
        let turned = |(x, n): (&Complex32, u32)| {
            x * gain * cis(phase + (offset * f64::from(n)).fract() as f32)
        };
        let mut samples: Samples = samples.iter().zip(0..).map(turned).collect();
        let noise = power / from_db(self.within(snr_db).into());
        self.rng.add_noise(&mut samples, noise as f32);
        samples
    }

    fn good_air(&mut self, samples: Samples) -> Samples {
        self.air(samples, 30.0..=40.0)
    }

    fn heard(&mut self) -> Samples {
        let frames = self.any();
        self.good_air(frames)
    }

    fn noise(&mut self, power: f32) -> Samples {
        let mut samples = vec![Complex32::ZERO; 100_000];
        self.rng.add_noise(&mut samples, power);
        samples
    }

    fn bursts(&mut self, burst: impl Fn(&mut Self) -> Samples) -> Samples {
        let mut samples = Vec::new();
        for _ in 0..8 {
            samples.resize(samples.len() + 500 + self.rng.below(6000), Complex32::ZERO);
            samples.extend(burst(self));
        }
        samples
    }

    /// 802.11a's shape at 20 MS/s: ten short symbols, two long ones, and data behind prefixes of 16 samples.
    fn wifi(&mut self) -> Samples {
        let symbol = |rng: &mut Rng, spacing: usize| -> Samples {
            let used = (-26i32..=26)
                .filter(|k| *k != 0 && k.unsigned_abs().is_multiple_of(spacing as u32));
            let cells: Vec<_> =
                used.map(|k| (k as f32 / 64.0, rng.below(4) as f32 / 4.0)).collect();
            let sample = |n: u8| {
                cells.iter().map(|(k, phase)| cis(k * f32::from(n) + phase)).sum::<Complex32>()
            };
            (0..64).map(|n| sample(n) * (spacing as f32).sqrt()).collect()
        };
        let (short, long) = (symbol(&mut Rng::new(1), 4), symbol(&mut Rng::new(2), 1));
        let mut samples = [&short[32..], &short, &short, &long[32..], &long, &long].concat();
        for _ in 0..4 + self.rng.below(40) {
            let body = symbol(&mut self.rng, 1);
            samples.extend([&body[48..], &body].concat());
        }
        samples
    }

    /// GFSK at 1 Mbit/s on one of the channels in the band.
    fn bluetooth(&mut self) -> Samples {
        let channel = self.pick(&[-3.0, -1.0, 0.0, 2.0]) / 8.0;
        let (mut phase, mut deviation) = (0.0, 0.0);
        let count = 150 + self.rng.below(500);
        let bits = self.rng.bits(count);
        let sample = |bit: u8| {
            deviation += 0.35 * (0.02 * (1.0 - 2.0 * f32::from(bit)) - deviation);
            phase = f32::fract(phase + channel + deviation);
            cis(phase)
        };
        bits.into_iter().flat_map(|bit| [bit; 8]).map(sample).collect()
    }
}

fn resampled(mut samples: Samples, step: f64) -> Samples {
    Resampler::new(step).process(&mut samples, true);
    samples
}

fn imbalanced(samples: Samples, draw: &mut Draw) -> Samples {
    let image = cis(draw.within(0.0..=1.0)) * draw.within(0.4..=0.9);
    samples.into_iter().map(|x| x + image * x.conj()).collect()
}

type Injection = fn(&mut Draw) -> Samples;

const CASES: [(&str, Cause, Injection); 19] = [
    ("other subcarriers", Cause::NoHeader, |draw| {
        let fft = draw.pick(&[128, 256, 512, 1024]);
        draw.words = format!("--subcarriers {fft} ");
        let frames = draw.frames(
            &["1", "4", "qpsk", "qam64"],
            Numerology::new(fft, None, None).unwrap(),
            12.0,
        );
        draw.air(frames, 10.0..=40.0)
    }),
    ("another prefix", Cause::NoHeader, |draw| {
        let prefix = draw.pick(&[4, 6, 12, 16]);
        draw.words = format!("--cyclic-prefix {prefix} ");
        let frames = draw.frames(
            &["1", "4", "qpsk"],
            Numerology::new(64, Some(prefix), None).unwrap(),
            12.0,
        );
        draw.air(frames, 10.0..=40.0)
    }),
    ("another rate, off centre", Cause::NoHeader, |draw| {
        let (rate, shift) =
            draw.pick(&[(1.0, 0.3), (2.0, -0.2), (2.4, 0.1), (5.0, 0.0), (10.0, 0.0), (16.0, 0.0)]);
        draw.words = format!("--rate {rate} MS/s");
        let wide = resampled(draw.any(), rate * 1e6 / RATE);
        let shifted =
            wide.iter().zip(0..).map(|(x, n)| x * cis(f64::fract(shift * f64::from(n)) as f32));
        draw.air(shifted.collect(), 15.0..=40.0)
    }),
    ("carrier out of range", Cause::Offset, |draw| {
        let offset = f64::from(draw.within(0.11..=0.3) * draw.pick(&[-1.0, 1.0]));
        draw.heard()
            .iter()
            .zip(0..)
            .map(|(x, n)| x * cis((offset * f64::from(n)).fract() as f32))
            .collect()
    }),
    ("I and Q swapped", Cause::SwappedIq, |draw| {
        draw.heard().iter().map(|x| Complex32::new(x.im, x.re)).collect()
    }),
    ("slipped by half a sample", Cause::Misaligned, |draw| {
        let samples = draw.heard();
        let mut values = as_floats(&samples).to_vec();
        values.remove(draw.pick(&[0, samples.len() / 8 * 4]));
        values.as_chunks().0.iter().map(|&[re, im]| Complex32::new(re, im)).collect()
    }),
    ("integers read as floats", Cause::SampleFormat, |draw| {
        draw.format = draw.pick(&["cs16", "cs8", "cu8", "cs32", "cf64"]);
        draw.words = format!("--sample-format {}", draw.format);
        draw.heard()
    }),
    ("noise at +60 to +150 dBFS", Cause::SampleFormat, |draw| {
        draw.words = "impossible".into();
        let level_db = draw.within(60.0..=150.0);
        draw.noise(from_db(level_db.into()) as f32)
    }),
    ("an echo past the prefix", Cause::Echo, |draw| {
        let (delay, gain) =
            (12 + draw.rng.below(50), cis(draw.within(0.0..=1.0)) * draw.within(0.25..=0.9));
        let frames = draw.dense(12.0);
        let echoed = (0..frames.len()).map(|n| frames[n] + gain * frames[n.saturating_sub(delay)]);
        draw.good_air(echoed.collect())
    }),
    ("clipping at the sender", Cause::Clipping, |draw| {
        let back_off_db = draw.within(0.0..=3.5);
        let frames = draw.dense(back_off_db);
        draw.good_air(frames)
    }),
    ("clipping below full scale", Cause::Clipping, |draw| {
        let frames = draw.dense(12.0);
        let heard = draw.good_air(frames);
        let rail = heard.iter().map(|x| x.norm()).fold(0.0, f32::max) * draw.within(0.1..=0.3);
        heard
            .iter()
            .map(|x| Complex32::new(x.re.clamp(-rail, rail), x.im.clamp(-rail, rail)))
            .collect()
    }),
    ("IQ imbalance at the sender", Cause::IqImbalance, |draw| {
        let frames = imbalanced(draw.dense(12.0), draw);
        draw.good_air(frames)
    }),
    ("IQ imbalance at the receiver", Cause::IqImbalance, |draw| {
        let frames = draw.dense(12.0);
        imbalanced(draw.good_air(frames), draw)
    }),
    ("only Wi-Fi", Cause::ForeignSignal, |draw| {
        draw.words = "Wi-Fi".into();
        let bursts = resampled(draw.bursts(Draw::wifi), draw.pick(&[0.8, 1.0, 1.0, 2.5]));
        draw.air(bursts, 12.0..=40.0)
    }),
    ("only Bluetooth", Cause::ForeignSignal, |draw| {
        draw.words = "Bluetooth".into();
        let bursts = draw.bursts(Draw::bluetooth);
        draw.air(bursts, 10.0..=40.0)
    }),
    ("too little SNR", Cause::LowSnr, |draw| {
        let frames = draw.frames(&["4", "6", "qam64"], Numerology::default(), 12.0);
        draw.air(frames, 3.0..=10.0)
    }),
    ("only noise", Cause::NoSignal, |draw| {
        let level_db = draw.within(-70.0..=-15.0);
        draw.noise(from_db(level_db.into()) as f32)
    }),
    ("only a tone", Cause::NoSignal, |draw| {
        let (frequency, amplitude) = (f64::from(draw.within(-0.4..=0.4)), draw.within(0.003..=0.3));
        let tone = |n: u32| cis((frequency * f64::from(n)).fract() as f32) * amplitude;
        draw.noise(1e-6).iter().zip(0..).map(|(x, n)| x + tone(n)).collect()
    }),
    ("scattered echoes", Cause::Echo, |draw| {
        let spread = draw.within(15.0..=80.0);
        let paths: Vec<_> = (0..20)
            .map(|_| {
                let delay = draw.within(0.0..=3.0);
                ((delay * spread) as usize, cis(draw.within(0.0..=1.0)) * (-delay / 2.0).exp())
            })
            .collect();
        let frames = draw.frames(&["2", "4", "qpsk"], Numerology::default(), 12.0);
        let heard = |n: usize| -> Complex32 {
            paths.iter().map(|&(delay, gain)| gain * frames[n.saturating_sub(delay)]).sum()
        };
        draw.good_air((0..frames.len()).map(heard).collect())
    }),
];

/// `None` if every frame arrives.
fn diagnosed(bytes: &[u8]) -> Option<(Option<Cause>, String)> {
    let file = tempfile::Builder::new().suffix(".cf32").tempfile().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    let mut stream = RadioConfig::of_recording(file.path()).open_rx(&Stop::default()).unwrap();
    let monitor = Monitor::default();
    let mut receiver = Receiver::new(&Reception::default(), &monitor);
    while let Some(chunk) = stream.source.read().unwrap() {
        receiver.push(&chunk.samples);
    }
    receiver.finish();
    let evidence =
        Evidence { recording: stream.info.origin, ..Evidence::gather(&monitor, Health::default()) };
    let diagnoser = Diagnoser { numerology: Numerology::default(), rate: RATE, decodes: true };
    let found = diagnoser.diagnose_loss(&evidence);
    let found = found.map_or((None, String::new()), |found| (Some(found.cause), found.message));
    (evidence.statistics.frames_valid < FRAMES as u64).then_some(found)
}

#[test]
fn each_injected_cause_is_named_or_the_frames_arrive() {
    let first: u64 = std::env::var("MYNAH_SEED").map_or(0, |seed| seed.parse().unwrap());
    let mut worst = DRAWS;
    println!("{:30} named  received  wrong", "cause");
    for (case, (name, cause, inject)) in (0..).zip(CASES) {
        let (mut named, mut received) = (0, 0);
        for index in 0..DRAWS {
            let rng = Rng::stream(first + case, index);
            let mut draw = Draw { rng, words: String::new(), format: "cf32" };
            let samples = inject(&mut draw);
            match diagnosed(
                SampleFormat::named(draw.format).unwrap().encode(&samples, &mut Vec::new()),
            ) {
                None => received += 1,
                Some((found, message)) => {
                    let asks_for_gain = message.to_lowercase().contains("raise the gain");
                    let is_right = found == Some(cause)
                        && message.contains(&draw.words)
                        && (cause == Cause::LowSnr || !asks_for_gain);
                    named += u64::from(is_right);
                    (!is_right).then(|| println!("  draw {index} ({}): {message}", draw.words));
                }
            }
        }
        println!("{name:30} {named:5} {received:9} {:6}", DRAWS - named - received);
        worst = worst.min(named + received);
    }
    assert!(worst * 100 >= 95 * DRAWS);
}

/// Changes the frames before the noise is added.
type Trouble = fn(&mut Draw, Samples) -> Samples;

fn with_neighbour(
    draw: &mut Draw,
    frames: Samples,
    other: impl Fn(&mut Draw, usize) -> Samples,
) -> Samples {
    let other = other(draw, frames.len());
    troubles::beside(frames, other, draw.within(-5.0..=25.0).into())
}

/// Each burst's start: a sample that follows silence.
fn starts(frames: &[Complex32]) -> impl Iterator<Item = usize> {
    (1..frames.len()).filter(|&n| frames[n - 1] == Complex32::ZERO && frames[n] != Complex32::ZERO)
}

/// In the order in which they act. The last stands for too little SNR.
const TROUBLES: [(&str, Cause, Trouble); 11] = [
    ("a settling oscillator", Cause::Damage, |draw, mut frames| {
        let (offset, time_constant) = (draw.within(0.001..=0.004), draw.within(400.0..=2000.0));
        for start in Vec::from_iter(starts(&frames)) {
            let rest =
                troubles::settling(frames.split_off(start), offset.into(), time_constant.into());
            frames.extend(rest);
        }
        frames
    }),
    ("clipping", Cause::Clipping, |draw, frames| {
        let most = draw.within(0.25..=0.35);
        frames.iter().map(|x| x * (most / x.norm().max(most))).collect()
    }),
    ("an echo", Cause::Echo, |draw, frames| {
        troubles::echoed(frames, draw.within(11.0..=100.0).into(), draw.within(-15.0..=-2.0).into())
    }),
    ("skew between I and Q", Cause::IqImbalance, |draw, frames| {
        troubles::skewed(frames, draw.within(0.1..=0.6).into())
    }),
    ("a neighbour in the band", Cause::Interference, |draw, frames| {
        with_neighbour(draw, frames, |draw, count| {
            let centre = draw.within(-0.4..=0.4).into();
            troubles::band(count, draw.within(0.005..=0.2).into(), |_| centre, &mut draw.rng)
        })
    }),
    ("one in the guard band", Cause::Interference, |draw, frames| {
        with_neighbour(draw, frames, |draw, count| {
            troubles::band(count, 0.04, |_| 0.48, &mut draw.rng)
        })
    }),
    ("a chirp", Cause::Interference, |draw, frames| {
        with_neighbour(draw, frames, |draw, count| {
            troubles::chirp(
                count,
                draw.within(-0.4..=0.4).into(),
                draw.pick(&[0.016, 0.031, 0.062]),
            )
        })
    }),
    ("a hopper", Cause::Interference, |draw, frames| {
        with_neighbour(draw, frames, |draw, count| {
            let dwell = draw.within(2000.0..=20_000.0) as usize;
            troubles::band(
                count,
                0.05,
                |n| ((n / dwell) as f64 * 0.382).fract() * 0.8 - 0.4,
                &mut draw.rng,
            )
        })
    }),
    ("a comb of spurs", Cause::Interference, |draw, frames| {
        let comb = troubles::comb(frames.len(), draw.pick(&[8, 16, 40]), &mut draw.rng);
        troubles::beside(frames, comb, draw.within(-10.0..=5.0).into())
    }),
    ("slipping samples", Cause::Damage, |draw, frames| {
        let (lost, period) = (draw.pick(&[-3, 1, 2, 6]), draw.within(2500.0..=9000.0) as usize);
        let places = (period..frames.len() - 10).step_by(period).rev();
        places.fold(frames, |frames, place| troubles::slipped(frames, place, lost))
    }),
    ("too little SNR", Cause::LowSnr, |_, frames| frames),
];

/// Each trouble alone 20 times, and each pair of them 4 times. A diagnosis that names either cause is right.
#[test]
fn troubles_alone_and_in_pairs_are_named_and_seldom_wrongly() {
    let seed: u64 = std::env::var("MYNAH_SEED").map_or(0, |seed| seed.parse().unwrap());
    let pairs = (0..TROUBLES.len()).flat_map(|a| (a..TROUBLES.len()).map(move |b| [a, b]));
    let draws = pairs.flat_map(|[a, b]| std::iter::repeat_n([a, b], if a == b { 20 } else { 4 }));
    let [mut right, mut unknown, mut wrong] = [0; 3];
    for (pair, index) in draws.zip(0..) {
        let mut draw =
            Draw { rng: Rng::stream(seed + 50, index), words: String::new(), format: "cf32" };
        let own = &pair.map(|i| TROUBLES[i])[..1 + usize::from(pair[0] != pair[1])];
        let frames = draw.frames(&["4", "6", "qam64"], Numerology::default(), 12.0);
        let power =
            mean_power(&Vec::from_iter(frames.iter().copied().filter(|x| *x != Complex32::ZERO)));
        let mut samples = own.iter().fold(frames, |frames, own| own.2(&mut draw, frames));
        let snr_db = draw.within(if own[own.len() - 1].1 == Cause::LowSnr {
            5.0..=10.0
        } else {
            25.0..=35.0
        });
        draw.rng.add_noise(&mut samples, (power / from_db(snr_db.into())) as f32);
        let offset = draw.within(-0.01..=0.01).into();
        let carrier = troubles::carrier(samples.len(), |_| offset);
        let heard = Vec::from_iter(samples.iter().zip(carrier).map(|(x, turn)| x * turn * 0.03));
        match diagnosed(bytemuck::cast_slice(&heard)) {
            Some((found, message)) if found.is_none() || message.contains("cause is unknown") => {
                unknown += 1;
                println!("unknown {:?}: {message}", Vec::from_iter(own.iter().map(|own| own.0)));
            }
            Some((found, message)) if own.iter().all(|own| Some(own.1) != found) => {
                wrong += 1;
                println!("wrong {:?}: {message}", Vec::from_iter(own.iter().map(|own| own.0)));
            }
            _ => right += 1,
        }
    }
    let all = right + unknown + wrong;
    println!("{right} right or received, {unknown} unknown, {wrong} wrong");
    assert!(100 * right >= 95 * all && 100 * wrong < all);
}

#[test]
fn a_neighbour_is_named_with_its_frequency_and_width() {
    let mut draw = Draw { rng: Rng::new(1), words: String::new(), format: "cf32" };
    let frames = draw.frames(&["7"], Numerology::default(), 30.0);
    let other = troubles::band(frames.len(), 1.5e6 / RATE, |_| -2e6 / RATE, &mut draw.rng);
    let mut heard = troubles::beside(frames, other, 15.0);
    draw.rng.add_noise(&mut heard, 3e-6);
    let (cause, message) = diagnosed(bytemuck::cast_slice(&heard)).unwrap();
    let mhz = Vec::from_iter(message.split(' ').filter_map(|word| word.parse::<f64>().ok()));
    assert!(
        cause == Some(Cause::Interference)
            && (mhz[0] + 2.0).abs() < 0.05
            && (mhz[1] - 1.5).abs() < 0.1,
        "{message}"
    );
}

/// Many frames show the ripple that the cyclic prefix gives the spectrum, which is no comb of spurs.
#[test]
fn a_long_run_with_too_little_snr_is_not_taken_for_interference() {
    for (seed, prefix) in (0..12).zip([8, 16].into_iter().cycle()) {
        let mut draw = Draw { rng: Rng::new(seed), words: String::new(), format: "cf32" };
        let numerology = Numerology::new(64, Some(prefix), None).unwrap();
        let frames = (0..4).flat_map(|_| draw.frames(&["2"], numerology, 12.0)).collect();
        let monitor = Monitor::default();
        Receiver::new(&Reception { numerology, ..Reception::default() }, &monitor)
            .push(&draw.air(frames, 2.0..=3.0));
        let found = Diagnoser { numerology, rate: RATE, decodes: true }
            .diagnose_loss(&Evidence::gather(&monitor, Health::default()));
        assert_eq!(found.as_ref().map(|own| own.cause), Some(Cause::LowSnr), "{found:?}");
    }
}
