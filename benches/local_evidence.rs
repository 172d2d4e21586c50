//! Measures what a neural demapper gains from the cells around a symbol, beyond the exact Gaussian formula.
//!
//! `cargo bench --bench local_evidence`
//!
//! Frames of 4 bits a symbol go through each channel and the radio's own equaliser. One network trains on
//! all the channels. It adds to the formula's LLRs, and starts from adding nothing, so any gain is its own.
//! The figures are bit-wise mutual information on other frames than it trained on.

use burn::module::Module;
use burn::nn::{Linear, LinearConfig};
use burn::optim::{AdamConfig, GradientsParams};
use burn::tensor::activation::{log_sigmoid, relu};
use burn::tensor::{Device, Tensor, TensorData};
use mynah::channel::{Channel, Impairments};
use mynah::model::{Demapping, Modem};
use mynah::phy::*;
use mynah::{Complex32, ofdm::Numerology};

type Failure = Box<dyn std::error::Error>;

const HOPPER: &str = "bandwidth_hz = 1e6, hop_span_hz = 6e6, duration_us = 366, period_us = 625";
const FRAMES: u32 = 100;
const DATA_SUBCARRIERS: isize = 50;
/// Where a neighbourhood's cells lie, as symbols and subcarriers each way.
const NEIGHBOURHOODS: [(isize, isize); 5] = [(0, 0), (0, 2), (0, 25), (4, 0), (2, 3)];
/// Bits on I, and as many on Q.
const BITS: usize = 4;
const INPUTS: usize = 2 + BITS + 2 * NEIGHBOURHOODS.len();
const WIDTH: usize = 48;
const STEPS: usize = 20_000;
const BATCH: usize = 512;

/// One axis of one symbol.
struct Example {
    inputs: [f32; INPUTS],
    llrs: [f32; BITS],
    bits: [f32; BITS],
}

#[derive(Module, Debug)]
struct Network {
    layers: Vec<Linear>,
}

impl Network {
    /// The cross-entropy in bits an axis, with a `share` of its own output added to the formula's.
    fn loss<'a>(
        &self,
        batch: impl Iterator<Item = &'a Example> + Clone,
        share: f32,
        device: &Device,
    ) -> Tensor<1> {
        let rows = batch.clone().count();
        let matrix = |part: fn(&Example) -> &[f32]| {
            let values = Vec::from_iter(batch.clone().flat_map(part).copied());
            let columns = values.len() / rows;
            Tensor::<2>::from_data(TensorData::new(values, [rows, columns]), device)
        };
        let first = self.layers[0].forward(matrix(|example| &example.inputs));
        let own = self.layers[1..].iter().fold(first, |x, layer| layer.forward(relu(x)));
        let llrs = matrix(|example| &example.llrs) + own * share;
        let nats = llrs.clone() * matrix(|example| &example.bits) - log_sigmoid(llrs);
        nats.sum() * (std::f32::consts::LOG2_E / rows as f32)
    }
}

/// Each channel's name, its file, and an Es/N0 in dB near its threshold.
fn channels() -> Vec<(&'static str, String, f64)> {
    let interferer = |keys: &str| format!("interferers = [{{ {keys} }}]");
    let echo = "echoes = [{ delay = 0 }, { delay = 3, gain_db = -10, doppler_hz = 400 }]";
    let tdl =
        "tdl = { profile = 'c', delay_spread_ns = 100, speed_kmh = 50 }\nfading = 'selective'";
    vec![
        ("clean", String::new(), 12.5),
        ("moving echo", echo.into(), 13.2),
        ("TDL-C", tdl.into(), 15.0),
        ("gain steps", "gain_steps = { step_db = 2, period_us = 590 }".into(), 12.7),
        ("noise bursts", interferer("level_dbfs = -6, duration_us = 25, period_us = 625"), 13.3),
        ("hopper at -10 dB", interferer(&format!("level_dbfs = -22, {HOPPER}")), 14.0),
        ("hopper at 0 dB", interferer(&format!("level_dbfs = -12, {HOPPER}")), 16.7),
    ]
}

fn examples(file: &str, snr_db: f64, seed: u64) -> Result<Vec<Example>, Failure> {
    let path = tempfile::NamedTempFile::new()?;
    std::fs::write(&path, file)?;
    let impairments = Impairments::open(&path.path().to_string_lossy())?;
    let (numerology, efficiency) = (Numerology::default(), Efficiency::new(4.0)?);
    let scheme = Scheme::for_efficiency(efficiency, numerology);
    let modem = Modem::for_efficiency(efficiency).with_demapping(Demapping::Exact)?;
    // The signal fills 54 of the 64 bins that the noise does.
    let noise_power = 10f64.powf(-(DEFAULT_BACK_OFF_DB + snr_db) / 10.0) * 64.0 / 54.0;
    let mut channel = Channel::new(impairments, 8e6, noise_power, seed)?;
    let (mut encoder, mut mapper) = (Encoder::new(&scheme), Mapper::new(&scheme));
    let mut framer = Framer::new(&scheme, DEFAULT_BACK_OFF_DB);
    let mut synchronizer = Synchronizer::new(numerology, &Monitor::default());
    let mut equalizer = Equalizer::new(numerology, &Monitor::default());
    let mut all = Vec::new();
    for _ in 0..FRAMES {
        let coded = encoder.process(Packet::new(vec![seed as u8; 1500]))?.ok_or("no frame")?;
        let mapped = mapper.process(coded.clone())?.ok_or("no frame")?;
        let mut samples = framer.process(mapped)?.ok_or("no frame")?.samples;
        samples.resize(samples.len() + 700, Complex32::ZERO);
        for captured in synchronizer.push(&channel.process(&samples)) {
            let frame = equalizer.process(captured)?.ok_or("no frame")?;
            all.extend(label(&modem, &frame, &coded.bits));
        }
    }
    Ok(all)
}

/// The evidence of a cell is its energy, and its distance from the nearest point, each over what the
/// receiver expects.
fn label(modem: &Modem, Equalized { symbols, noise, .. }: &Equalized, bits: &[u8]) -> Vec<Example> {
    let llrs = modem.demap(symbols, noise);
    let nearest =
        modem.constellation().map(&Vec::from_iter(llrs.iter().map(|&llr| u8::from(llr < 0.0))));
    let of_cell = |i: usize| {
        [symbols[i].norm_sqr() / (1.0 + noise[i]), (symbols[i] - nearest[i]).norm_sqr() / noise[i]]
    };
    let evidence = Vec::from_iter((0..symbols.len()).map(of_cell));
    let around = |cell: usize, (rows, columns): (isize, isize)| {
        let steps = (-rows..=rows)
            .flat_map(|row| (-columns..=columns).map(move |k| row * DATA_SUBCARRIERS + k));
        let cells =
            Vec::from_iter(steps.filter_map(|step| evidence.get(cell.checked_add_signed(step)?)));
        [0, 1].map(|kind| {
            (cells.iter().map(|cell| cell[kind]).sum::<f32>() / cells.len() as f32 + 0.05).ln()
        })
    };
    let example = |(axis, bits): (usize, &[u8])| {
        let (cell, own) = (axis / 2, &llrs[axis * BITS..][..BITS]);
        let y = [symbols[cell].re, symbols[cell].im][axis % 2];
        let inputs = [y / (1.0 + noise[cell]).sqrt(), noise[cell].ln() / 2.0 + 1.0]
            .into_iter()
            .chain(own.iter().map(|llr| (llr / 4.0).asinh()))
            .chain(NEIGHBOURHOODS.into_iter().flat_map(|size| around(cell, size)));
        let inputs = Vec::from_iter(inputs);
        Example {
            inputs: std::array::from_fn(|i| inputs[i]),
            llrs: std::array::from_fn(|i| own[i]),
            bits: std::array::from_fn(|i| bits[i].into()),
        }
    };
    // The filler in the last OFDM symbol is left out.
    bits.chunks(BITS).enumerate().take(2 * 3000).map(example).collect()
}

fn main() -> Result<(), Failure> {
    let mut training = Vec::new();
    for (_, file, snr_db) in channels() {
        training.extend(examples(&file, snr_db, 1)?);
    }
    let device = Device::flex().autodiff();
    device.seed(1);
    let sizes = [(INPUTS, WIDTH), (WIDTH, WIDTH), (WIDTH, BITS)];
    let layers = sizes.map(|(inputs, outputs)| LinearConfig::new(inputs, outputs).init(&device));
    let mut network = Network { layers: layers.into() };
    let mut adam = AdamConfig::new().init();
    for step in 0..STEPS {
        // A prime stride spreads each batch over all channels and frames.
        let batch =
            (step * BATCH..(step + 1) * BATCH).map(|i| &training[i * 1_000_003 % training.len()]);
        let gradients =
            GradientsParams::from_grads(network.loss(batch, 1.0, &device).backward(), &network);
        network = adam.step(3e-3 * (1.0 - step as f64 / STEPS as f64), network, gradients);
    }

    for (name, file, snr_db) in channels() {
        let held_out = examples(&file, snr_db, 2)?;
        let loss = |share| {
            let each =
                |batch: &[Example]| network.loss(batch.iter(), share, &device).into_scalar::<f64>();
            held_out.chunks_exact(6000).map(each).sum::<f64>() / (held_out.len() / 6000) as f64
        };
        let gain = 2.0 * (loss(0.0) - loss(1.0));
        // At 4.2 bits, the capacity rises by a bit in 3.2 dB.
        println!("{name:17} {gain:+.4} bit a symbol, {:+.2} dB", 3.2 * gain);
    }
    Ok(())
}
