//! The mapper of a probabilistically shaped model, as its file holds it.

use super::container::{FormatError, Reader, Writer};
use crate::modem::Ask;
use crate::shaping::Efficiency;

pub(super) const ARCHITECTURE: &str = "amplitude-shaping";
/// How far the amplitudes' entropy may be from the efficiency's, in bits.
const ENTROPY_TOLERANCE: f64 = 1e-3;
const TENSORS: [&str; 2] = ["mapper.amplitudes", "mapper.probabilities"];

pub(super) fn read(file: &Reader) -> Result<(Efficiency, Ask), FormatError> {
    let step = if file.is_lean() { Efficiency::lean } else { Efficiency::new };
    let efficiency = step(file.field("efficiency")?).ok();
    let efficiency = efficiency.filter(|efficiency| efficiency.axis_bits() > 1);
    let efficiency = efficiency.ok_or(FormatError::Metadata("efficiency"))?;
    let [amplitudes, probabilities] =
        TENSORS.map(|name| file.tensor(name, |shape| shape.len() == 1));
    let ask = Ask::new(amplitudes?.1, probabilities?.1)
        .map_err(|problem| FormatError::Shaping(problem.to_string()))?;
    let needed = 1 << (efficiency.axis_bits() - 1);
    let found = ask.amplitudes().len();
    if found != needed {
        return Err(FormatError::Shaping(format!(
            "there are {found} amplitudes, and efficiency {efficiency} needs {needed}"
        )));
    }
    let needed = efficiency.amplitude_entropy();
    let found = ask.amplitude_entropy();
    if (found - needed).abs() > ENTROPY_TOLERANCE {
        return Err(FormatError::Shaping(format!(
            "the amplitudes' entropy is {found:.3} bit, and efficiency {efficiency} needs {needed}"
        )));
    }
    Ok((efficiency, ask))
}

pub(super) fn write(ask: &Ask, file: &mut Writer) {
    for (name, values) in TENSORS.into_iter().zip([ask.amplitudes(), ask.probabilities()]) {
        file.tensor(name.into(), &[values.len()], values);
    }
}
