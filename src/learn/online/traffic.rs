//! Trains a shaped model, points and demapper, on the frames that a link has decoded.
//!
//! Nothing is perturbed, so the traffic loses nothing. The noise that each amplitude met stands in for
//! the channel: it is moved with that amplitude. That is only right for small moves, so a result counts
//! once frames that were sent with it have done better.

use num_complex::Complex32;

use super::demapper_trainer::{DemapperTrainer, bmi_on};
use super::policy::FEWEST_SENT;
use crate::base::error::Result;
use crate::base::information::bit_loss;
use crate::base::math::{as_floats, from_db};
use crate::base::rng::Rng;
use crate::learn::Compute;
use crate::learn::amplitudes::AskMapper;
use crate::learn::nn::optimizer::annealed;
use crate::model::{Model, Modem, Origin};
use crate::modem::quadrature::AmplitudeLoss;
use crate::modem::{Ask, Constellation};
use crate::phy::Labelled;

/// The symbols that a model is trained on.
pub(crate) const TRAINING_SYMBOLS: usize = 300_000;
/// Rounds of the demapper's steps. Each of the first two thirds ends with a step of the mapper.
const ROUNDS: usize = 24;
const DEMAPPER_STEPS: usize = 60;
const DEMAPPER_RATE: f64 = 2.5e-3;
const MAPPER_RATE: f64 = 0.15;
/// The symbols in a round.
const ROUND_SYMBOLS: usize = 30_000;
/// A model that gains fewer bits than this on symbols that it has not seen is not worth a trial.
const LEAST_GAIN: f64 = 0.005;

/// A better model than the shaped one `start`, if its frames' `data` lead to one.
pub(crate) fn improve(
    start: &Modem,
    data: &Labelled,
    origin: &Origin,
    rng: &mut Rng,
) -> Result<Option<Modem>> {
    let Some((model, first)) = start.model().zip(start.constellation().ask()) else {
        return Ok(None);
    };
    let count = data.symbols.len();
    let (training, held_out) = (0..count * 4 / 5, count * 4 / 5..count);
    let mut mapper = AskMapper::new(first);
    let mut demapper = DemapperTrainer::new(model, rng.next_u64(), &Compute::cpu());
    for round in 0..ROUNDS {
        let moved = moved(data, training.clone(), [first, mapper.ask()], ROUND_SYMBOLS, rng);
        (0..DEMAPPER_STEPS)
            .for_each(|_| demapper.step(&moved, annealed(DEMAPPER_RATE, round, ROUNDS)));
        if 3 * round < 2 * ROUNDS {
            let n0 = from_db(-data.snr_db());
            mapper.step(&losses(&moved, mapper.ask(), &demapper, n0), n0, MAPPER_RATE)?;
            demapper.set_points(&Constellation::shaped(mapper.ask().clone()));
        }
    }
    let trained = Model {
        origin: Origin {
            snr_db: data.snr_db().clamp(-12.0, 36.0),
            code_rate: model.origin.code_rate,
            ..origin.clone()
        },
        ..demapper.model()
    };
    let trained = Modem::from_model("learned on the link", trained);
    // The same draws serve both, so that their difference scatters little.
    let seed = rng.next_u64();
    let [before, after] = [(start, first), (&trained, mapper.ask())].map(|(modem, ask)| {
        bmi_on(modem, &moved(data, held_out.clone(), [first, ask], count, &mut Rng::new(seed)))
    });
    Ok((after > before + LEAST_GAIN && trained.id() != start.id()).then_some(trained))
}

fn label(bits: &[u8]) -> usize {
    bits.iter().fold(0, |label, &bit| label << 1 | usize::from(bit))
}

/// Draws `count` of the symbols at these `places`, as if they had been sent with the `new` amplitudes and
/// probabilities. Each is taken in proportion to how much likelier it has become.
fn moved(
    data: &Labelled,
    places: std::ops::Range<usize>,
    [old, new]: [&Ask; 2],
    count: usize,
    rng: &mut Rng,
) -> Labelled {
    let shifts = Vec::from_iter(new.levels().zip(old.levels()).map(|(to, from)| to - from));
    let bits = old.bits();
    let mut moved = Labelled::default();
    let mut owed = rng.between(0.0, 1.0);
    for i in places.clone().cycle().skip(rng.below(places.len())) {
        let labels = &data.bits[2 * bits * i..][..2 * bits];
        let [re, im] = [label(&labels[..bits]), label(&labels[bits..])];
        owed += [re, im]
            .map(|axis| new.probability(axis) / old.probability(axis))
            .iter()
            .product::<f32>();
        while owed >= 1.0 {
            owed -= 1.0;
            moved.symbols.push(data.symbols[i] + Complex32::new(shifts[re], shifts[im]));
            moved.noise.push(data.noise[i]);
            moved.bits.extend(labels);
        }
        if moved.symbols.len() >= count {
            break;
        }
    }
    moved
}

/// Each amplitude's loss, and its slope by a central difference, from the inside out to the first that
/// is too rare. `n0` is the usual noise variance.
fn losses(data: &Labelled, ask: &Ask, demapper: &DemapperTrainer, n0: f64) -> Vec<AmplitudeLoss> {
    let bits = ask.bits();
    let step = 0.2 * n0.sqrt() as f32;
    let [inner, outer] = [-step, step].map(|step| {
        let axes = as_floats(&data.symbols).iter().zip(data.bits.chunks(bits));
        let shifted =
            Vec::from_iter(axes.map(|(y, label)| if label[0] == 0 { y + step } else { y - step }));
        demapper.demap(bytemuck::cast_slice(&shifted), &data.noise, &[])
    });
    let mut sums = vec![[0.0; 3]; ask.amplitudes().len()];
    for (sent, (inner, outer)) in
        data.bits.chunks(bits).zip(inner.chunks(bits).zip(outer.chunks(bits)))
    {
        let loss = |llrs: &[f32]| {
            f64::from(llrs.iter().zip(sent).map(|(&llr, &bit)| bit_loss(llr, bit)).sum::<f32>())
        };
        let terms = [1.0, loss(inner), loss(outer)];
        sums[ask.index(label(sent))].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }
    let mean = |[count, inner, outer]: [f64; 3]| AmplitudeLoss {
        loss: (inner + outer) / (2.0 * count),
        slope: (outer - inner) / (2.0 * f64::from(step) * count),
    };
    sums.into_iter().take_while(|sums| sums[0] >= FEWEST_SENT).map(mean).collect()
}
