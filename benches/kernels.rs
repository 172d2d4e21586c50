//! Times the kernels on one core, through the public API: `cargo bench`. `MYNAH_SIMD` picks the path.

use std::hint::black_box;
use std::time::Instant;

use mynah::channel::{Channel, Impairments};
use mynah::fec::{Algorithm, Code, Decoder};
use mynah::model::{Demapping, Modem};
use mynah::{Complex32, Result};

/// Random bits from noise, so that this needs no generator of its own.
fn bits(count: usize, seed: u64) -> Result<Vec<u8>> {
    let noise = awgn(1.0, seed)?.process(&vec![Complex32::ZERO; count]);
    Ok(noise.iter().map(|z| u8::from(z.re < 0.0)).collect())
}

fn awgn(n0: f64, seed: u64) -> Result<Channel> {
    Channel::new(Impairments::default(), 20e6, n0, seed)
}

/// Items a second, over half a second of calls that each handle `count`.
fn speed<T>(count: usize, mut work: impl FnMut() -> T) -> f64 {
    black_box(work());
    let started = Instant::now();
    let mut calls = 0;
    while started.elapsed().as_secs_f64() < 0.5 {
        black_box(work());
        calls += 1;
    }
    (calls * count) as f64 / started.elapsed().as_secs_f64()
}

/// On BPSK, with fresh noise for every codeword. Only the decoder is timed.
fn decoder(name: &str, ebn0_db: f64, iterations: usize, batches: u64) -> Result<()> {
    const BATCH: usize = 32;
    let code = Code::open(name)?;
    let bpsk = Modem::open("bpsk")?;
    let k = code.information_bits();
    let n0 = 10f64.powf(-ebn0_db / 10.0) / code.rate();
    let mut decoder = Decoder::new(&code, Algorithm::Layered, iterations);
    let mut channel = awgn(n0, 0)?;
    let mut seconds = 0.0;
    let mut errors = 0;
    let mut decoded = Vec::new();
    for batch in 1..=batches {
        let sent = bits(BATCH * k, batch)?;
        let received = channel.process(&bpsk.constellation().map(&code.encode(&sent)));
        let llrs: Vec<f32> = received.iter().map(|y| 4.0 * y.re / n0 as f32).collect();
        decoded.clear();
        let started = Instant::now();
        decoder.decode(&llrs, &mut decoded);
        seconds += started.elapsed().as_secs_f64();
        errors += sent.chunks(k).zip(decoded.chunks(k)).filter(|(a, b)| a != b).count();
    }
    let words = batches as usize * BATCH;
    let rate = (words * k) as f64 / seconds / 1e6;
    println!(
        "decode {name} at {ebn0_db} dB: {rate:.0} Mbit/s of information, {errors} errors in {words}"
    );
    Ok(())
}

fn main() -> Result<()> {
    decoder("wifi-1944-12", 2.0, 20, 16_000)?;
    decoder("rsc-urc-960", 3.5, 40, 300)?;
    let modems = [
        ("learned8", Demapping::Compiled),
        ("learned8", Demapping::Exact),
        ("learned8", Demapping::Network),
        ("qam256", Demapping::Exact),
        ("relay-7-8-blind", Demapping::Compiled),
        ("multirate8:17", Demapping::Compiled),
    ];
    for (name, demapping) in modems {
        let modem = Modem::open(name)?.with_demapping(demapping)?;
        let symbols = awgn(0.02, 0)?.process(&modem.constellation().map(&bits(8 * 3200, 1)?));
        let noise = vec![0.02; symbols.len()];
        let rate = speed(symbols.len(), || modem.demap(&symbols, &noise));
        println!("demap {name}, {demapping:?}: {:.1} M symbols/s", rate / 1e6);
    }
    let mut channel = awgn(1.0, 0)?;
    let silence = vec![Complex32::ZERO; 4096];
    println!("add noise: {:.0} MS/s", speed(silence.len(), || channel.process(&silence)) / 1e6);
    Ok(())
}
