//! Settles what it means when a recording states one rate, and the user another.

use crate::base::error::Result;
use crate::base::files::is_stream;
use crate::base::stop::Stop;
use crate::ofdm::Numerology;
use crate::phy::{Monitor, Synchronizer};
use crate::radio::RadioConfig;

/// The rate that a file states, if it is to be resampled from that.
///
/// Where frames are found in the samples as they stand, one of the two rates is merely a wrong label, and
/// resampling would lose them. So the file is searched up to its first header. A pipe cannot be read twice,
/// and needs `file_rate`.
pub(crate) fn rate_to_resample_from(
    config: &RadioConfig,
    numerology: Numerology,
    stop: &Stop,
) -> Result<Option<f64>> {
    let is_file = config.files()[0]
        .is_some_and(|path| !is_stream(path) && !is_stream(&path.with_extension("sigmf-data")));
    if !is_file || config.rate.is_none() {
        return Ok(None);
    }
    let mut stream = config.open_rx(stop)?;
    let Some(stated) = stream.info.other_rate() else { return Ok(None) };
    let monitor = Monitor::default();
    let mut synchronizer = Synchronizer::new(numerology, &monitor);
    while monitor.statistics().headers_valid == 0
        && !stop.requested()
        && let Some(chunk) = stream.source.read()?
    {
        synchronizer.push(&chunk.samples);
        chunk.recycle();
    }
    synchronizer.finish();
    Ok((monitor.statistics().headers_valid == 0).then_some(stated))
}
