//! What the sender believes of its amplifier: a complex gain against the envelope, and two filters for its memory.
//!
//! One filter lies ahead of the transistor, and the other on the envelope that sets its gain. That is an augmented
//! Wiener model (Liu, Boumaiza and Ghannouchi, 2006). A filter behind the transistor counts as a part of the room.

use num_complex::Complex32;

/// The gain is a straight line between this many knots.
pub(super) const KNOTS: usize = 33;
/// Each filter's taps. They lie about a quarter of one of the frames' samples apart.
pub(super) const TAPS: usize = 12;
/// An amplifier whose output grows by less than this share of its mean gain is saturated.
const LEAST_SLOPE: f32 = 0.12;

/// For each tap: the real and the imaginary part of its echo of the input, and its share of the envelope. A tap adds
/// the change from the present, so a steady carrier meets no memory.
pub(super) type Memory = [[f32; 3]; TAPS];

/// The knot below a `magnitude` among those up to `reach`, and how far it is from there to the next.
#[inline(always)]
pub(super) fn between_knots(magnitude: f32, reach: f32) -> (usize, f32) {
    let place = (magnitude / reach).min(1.0) * (KNOTS - 1) as f32;
    let knot = (place as usize).min(KNOTS - 2);
    (knot, place - knot as f32)
}

/// Its gain is relative, as the far end cannot tell it from the path's loss.
#[derive(Clone, Debug)]
pub(super) struct AmplifierModel {
    pub factor: usize,
    /// The input's magnitude at the last knot.
    pub reach: f32,
    pub gains: [Complex32; KNOTS],
    pub memory: Option<Memory>,
}

impl AmplifierModel {
    pub fn linear(factor: usize) -> Self {
        Self { factor, reach: 1.0, gains: [Complex32::ONE; KNOTS], memory: None }
    }

    #[inline(always)]
    pub fn gain(&self, magnitude: f32) -> Complex32 {
        let (knot, share) = between_knots(magnitude, self.reach);
        self.gains[knot] + (self.gains[knot + 1] - self.gains[knot]) * share
    }

    /// The output's magnitude for a steady input's.
    pub fn output(&self, magnitude: f32) -> f32 {
        magnitude * self.gain(magnitude).norm()
    }

    /// The transistor's input for the amplifier's, and the envelope that sets its gain.
    pub fn drive(&self, input: &[Complex32]) -> (Vec<Complex32>, Vec<f32>) {
        let magnitudes = Vec::from_iter(input.iter().map(|z| z.norm_sqr().sqrt()));
        let Some(memory) = &self.memory else { return (input.to_vec(), magnitudes) };
        let (mut drive, mut envelopes) = (input.to_vec(), vec![0.0; input.len()]);
        let delays = (1..).map(|tap| (tap * ((self.factor + 2) / 4)).min(input.len()));
        for (&[re, im, share], delay) in memory.iter().zip(delays).filter(|own| *own.0 != [0.0; 3])
        {
            for ((sum, now), past) in drive[delay..].iter_mut().zip(&input[delay..]).zip(input) {
                *sum += Complex32::new(re, im) * (past - now);
            }
            for ((sum, now), past) in
                envelopes[delay..].iter_mut().zip(&magnitudes[delay..]).zip(&magnitudes)
            {
                *sum += share * (past - now);
            }
        }
        for (envelope, u) in envelopes.iter_mut().zip(&drive) {
            *envelope = (*envelope + u.norm_sqr().sqrt()).max(0.0);
        }
        (drive, envelopes)
    }

    /// Its output for an `input`, if that grows no more beyond an envelope of `most`.
    pub fn amplify(&self, input: &[Complex32], most: f32) -> Vec<Complex32> {
        let (most, (mut output, envelopes)) = (most.min(self.reach), self.drive(input));
        for (u, envelope) in output.iter_mut().zip(envelopes) {
            *u *= self.gain(envelope.min(most)) * (most / envelope.max(most));
        }
        output
    }

    /// The magnitude at which it saturates, or else the most that it covers.
    pub fn usable(&self) -> f32 {
        let step = self.reach / (KNOTS - 1) as f32;
        let saturates = |magnitude: &f32| {
            let (here, next) = (self.output(*magnitude), self.output(magnitude + step));
            (next - here) / step < LEAST_SLOPE * here / magnitude
        };
        (KNOTS / 3..KNOTS - 1).map(|knot| knot as f32 * step).find(saturates).unwrap_or(self.reach)
    }

    /// The steady input up to a magnitude of `most` that comes nearest to giving this `output`.
    pub fn inverse(&self, output: Complex32, most: f32) -> Complex32 {
        let (wanted, mut low, mut high) = (output.norm_sqr(), 0.0, most);
        for _ in 0..20 {
            let middle = 0.5 * (low + high);
            let is_short = middle * middle * self.gain(middle).norm_sqr() < wanted;
            (low, high) = if is_short { (middle, high) } else { (low, middle) };
        }
        let direction = output * self.gain(low).conj();
        direction * (low / direction.norm_sqr().sqrt().max(1e-20))
    }
}
