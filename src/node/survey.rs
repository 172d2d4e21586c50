//! Listens for a while and measures the samples, for `selftest`.

use std::time::Instant;

use num_complex::Complex32;

use crate::base::error::Result;
use crate::base::math::{mean_power, to_db};
use crate::base::stop::Stop;
use crate::phy::{Monitor, Receiver, Reception, Statistics};
use crate::radio::Source;

/// Power is measured over blocks shorter than any frame.
const BLOCK: usize = 512;

pub(crate) struct Survey {
    /// The mean power of the quietest and of the loudest block, less DC.
    pub quietest_dbfs: f64,
    pub loudest_dbfs: f64,
    pub dc_dbfs: f64,
    /// The largest I or Q.
    pub peak_dbfs: f64,
    pub statistics: Statistics,
    pub seconds: f64,
}

/// Runs the whole receiver on one thread meanwhile, so that frames on the air load it as they would.
pub(crate) fn survey(
    radio: &mut dyn Source,
    samples: u64,
    reception: &Reception,
    stop: &Stop,
) -> Result<Survey> {
    let monitor = Monitor::default();
    let mut receiver = Receiver::new(reception, &monitor);
    let mut quietest = f64::MAX;
    let mut loudest = 0.0f64;
    let mut peak = 0.0f32;
    let mut heard = 0;
    let mut dc_sum = num_complex::Complex64::ZERO;
    let mut blocks = 0.0;
    let started = Instant::now();
    while heard < samples
        && !stop.requested()
        && let Some(chunk) = radio.read()?
    {
        heard += chunk.samples.len() as u64;
        receiver.push(&chunk.samples);
        // One block in four is plenty, and leaves the time to the receiver.
        for block in chunk.samples.chunks_exact(BLOCK).step_by(4) {
            let mean = block.iter().sum::<Complex32>() / BLOCK as f32;
            let power = mean_power(block) - f64::from(mean.norm_sqr());
            (quietest, loudest) = (quietest.min(power), loudest.max(power));
            peak = block.iter().fold(peak, |peak, x| peak.max(x.re.abs()).max(x.im.abs()));
            dc_sum += num_complex::Complex64::new(mean.re.into(), mean.im.into());
            blocks += 1.0;
        }
    }
    stop.outcome()?;
    let db = |power: f64| to_db(power.max(1e-20));
    Ok(Survey {
        quietest_dbfs: db(quietest.min(loudest)),
        loudest_dbfs: db(loudest),
        dc_dbfs: db((dc_sum / blocks).norm_sqr()),
        peak_dbfs: db(f64::from(peak).powi(2)),
        statistics: monitor.statistics(),
        seconds: started.elapsed().as_secs_f64(),
    })
}
