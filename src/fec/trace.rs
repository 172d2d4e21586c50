//! Measures a reference decoder's messages as it runs, for the trajectory in an EXIT chart.

use crate::base::information::llr_information;

/// Collects the mutual information of a decoder's messages, iteration by iteration.
pub(super) struct Trace {
    /// The bits that the messages are about.
    pub truth: Vec<u8>,
    /// Out of the inner part (variable nodes, or the URC), and out of the outer one.
    pub steps: Vec<[f64; 2]>,
}

impl Trace {
    /// Each message comes with the index of its bit.
    pub fn record(
        &mut self,
        inner: impl Iterator<Item = (usize, f64)>,
        outer: impl Iterator<Item = (usize, f64)>,
    ) {
        let measure = |messages: &mut dyn Iterator<Item = (usize, f64)>| {
            let (bits, llrs): (Vec<u8>, Vec<f32>) =
                messages.map(|(i, llr)| (self.truth[i], llr as f32)).unzip();
            llr_information(&llrs, &bits)
        };
        let step = [measure(&mut { inner }), measure(&mut { outer })];
        self.steps.push(step);
    }
}
