//! The starts that the trainer chooses among.

use super::config::TwoWayConfig;
use crate::base::rng::Rng;
use crate::learn::nn::network::glorot;
use crate::model::Mlp;
use crate::model::two_way::{Member, SPREAD, TERMINAL_INPUTS};
use crate::modem::textbook;

/// Makes the first two inputs, times `gain`, the first two outputs. A pair of ReLUs carries each.
fn passing_through(mut mlp: Mlp, gain: f32) -> Mlp {
    let last = mlp.layers.len() - 1;
    for (depth, layer) in mlp.layers.iter_mut().enumerate() {
        let width = layer.outputs();
        for (i, weight) in layer.weight.iter_mut().enumerate() {
            let from = i / width;
            let to = i % width;
            let sign = |unit: usize| if unit < 2 { 1.0 } else { -1.0 };
            *weight = match depth {
                0 if to < 4 => f32::from(from == to % 2) * sign(to),
                _ if depth == last && from < 4 => f32::from(from % 2 == to) * sign(from) * gain,
                _ if depth == last => 0.05 * *weight,
                _ if to < 4 => f32::from(from == to),
                _ => *weight,
            };
        }
        layer.bias.iter_mut().take(4).for_each(|bias| *bias = 0.0);
    }
    mlp
}

/// Gray QAM and random weights. An `amplifying` relay starts as amplify-and-forward.
pub(super) fn untrained_member(
    config: &TwoWayConfig,
    (fading, snr_db): (bool, f64),
    amplifying: bool,
    rng: &mut Rng,
) -> Member {
    let mut network =
        |inputs, outputs| glorot(&[inputs, config.hidden, config.hidden, outputs], rng);
    let relay = network(config.knowledge.relay_inputs(config.bits), 2);
    let mut demodulator = network(TERMINAL_INPUTS + config.bits, config.bits);
    demodulator.layers[2].weight.iter_mut().for_each(|weight| *weight *= 0.1);
    let relay = if amplifying { passing_through(relay, SPREAD.recip()) } else { relay };
    Member { fading, snr_db, points: textbook::rectangular(config.bits), relay, demodulator }
}

/// The label of Gray QAM at the sum of two labels' places, wrapped round in I and in Q. For QPSK it
/// is their XOR.
pub(super) fn modular_sum(a: usize, b: usize, bits: usize) -> usize {
    let axis = |shift: usize, bits: usize| {
        let place = |label: usize| {
            (0..bits).fold(0, |place, i| place ^ (((label >> shift) % (1 << bits)) >> i))
        };
        let sum = (place(a) + place(b)) % (1 << bits);
        (sum ^ (sum >> 1)) << shift
    };
    axis(0, bits / 2) | axis(bits / 2, bits - bits / 2)
}
