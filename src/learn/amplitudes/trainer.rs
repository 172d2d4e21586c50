//! Runs the stages in turn.

use std::ops::ControlFlow;

use super::demapper::fresh;
use super::{AmplitudeShapingConfig, AskMapper, AxisTrainer};
use crate::base::error::{Error, Result};
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::learn::nn::optimizer::annealed;
use crate::learn::progress::stoppable;
use crate::learn::{Observer, Progress};
use crate::model::{Model, Modem, Origin};
use crate::modem::quadrature::{amplitude_losses, bmi};
use crate::modem::{Ask, Constellation, Formula, Rule};

const DEMAPPER_RATE: f64 = 5e-3;
/// The mapper's rate beside the network, whose errors it must not chase.
const JOINT_RATE: f64 = 0.002;
/// Steps of the demapper for each time that the loss is summed, and for each step of the search.
const ROUND: usize = 50;
/// The symbols of one step, and the range of their Es/N0 about the design SNR, in dB. Most of the effort
/// goes where the code's waterfall lies, and the rest to faded and strong subcarriers.
const BATCH: [(usize, f32, f32); 3] = [(24, -2.0, 2.0), (24, -12.0, 8.0), (16, -36.0, 28.0)];

/// Learns a probabilistically shaped modem on AWGN, as `mynah train shape
/// --efficiency` does. It takes a few seconds on one thread of the CPU.
///
/// `progress` is called every few steps, and can end the training by returning `Break`.
///
/// # Errors
/// [`Error::Setting`] if a value in `config` is out of range, and [`Error::Run`] if the training was
/// ended early or diverged.
pub fn train_amplitude_shaping(
    config: &AmplitudeShapingConfig,
    progress: impl FnMut(Progress) -> ControlFlow<()>,
) -> Result<Modem> {
    Ok(Modem::from_model("trained", train(config, &mut stoppable(progress))?))
}

pub(crate) fn train(config: &AmplitudeShapingConfig, observer: Observer) -> Result<Model> {
    let origin = config.checked_origin()?;
    let efficiency = config.efficiency;
    let n0 = from_db(-origin.snr_db);
    let rounds = config.steps.div_ceil(ROUND);
    let start = Ask::maxwell_boltzmann(efficiency.axis_bits(), efficiency.amplitude_entropy())
        .map_err(|problem| Error::Run(problem.to_string()))?;
    let mut mapper = AskMapper::new(&search(&start, n0, rounds, observer)?);

    let mut rng = Rng::stream(config.seed, 0);
    let network = fresh(mapper.ask(), efficiency.is_wide(), &mut rng);
    // This network corrects the exact formula, and AWGN leaves it nothing to correct.
    if efficiency.is_wide() {
        return Ok(Model::shaped(origin, efficiency, mapper.ask().clone(), network));
    }
    let mut demapper = AxisTrainer::new(&network, efficiency, mapper.ask());
    let joint = rounds / 2;
    for round in 0..rounds {
        teach(&mut demapper, (round, config.steps), origin.snr_db, &mut rng);
        let losses = amplitude_losses(mapper.ask(), &demapper.demapper(), n0);
        let information = bmi(mapper.ask(), &losses);
        // Amplitudes that are already good wait for the demapper to catch up.
        if (joint / 2..joint).contains(&round) {
            mapper.step(&losses, n0, JOINT_RATE)?;
            demapper.set_ask(mapper.ask());
        }
        observer(if round < joint {
            Progress::new("autoencoder", round + 1, joint, information)
        } else {
            Progress::new("demapper", round + 1 - joint, rounds - joint, information)
        })?;
    }
    Ok(Model::shaped(origin, efficiency, mapper.ask().clone(), demapper.demapper().network))
}

/// Gives the demapper one round of a training that has so many steps in all.
fn teach(
    demapper: &mut AxisTrainer,
    (round, steps): (usize, usize),
    design_db: f64,
    rng: &mut Rng,
) {
    for step in round * ROUND..steps.min((round + 1) * ROUND) {
        for (count, low, high) in BATCH {
            demapper.add_awgn(count, (design_db as f32 + low, design_db as f32 + high), rng);
        }
        demapper.step(annealed(DEMAPPER_RATE, step, steps));
    }
}

/// Makes a shaped modem of your own rising `amplitudes` of I or Q, and trains its demapper on AWGN.
///
/// The frame's code fixes the entropy of the amplitudes. So each of the `probabilities` is raised to the one power
/// that gives that entropy, and [`Modem::shaping`] tells what has come of them. The model records `made_by`.
///
/// # Errors
/// If there are not as many of each as the efficiency needs, or no power gives that entropy.
pub fn shape_amplitudes(
    config: &AmplitudeShapingConfig,
    amplitudes: &[f64],
    probabilities: &[f64],
    made_by: &str,
) -> Result<Modem> {
    let origin = Origin { command: made_by.into(), ..config.checked_origin()? };
    let efficiency = config.efficiency;
    let (count, entropy) = (1 << (efficiency.axis_bits() - 1), efficiency.amplitude_entropy());
    let refusal = |problem: String| Error::Usage(format!("efficiency {efficiency}: {problem}"));
    if [amplitudes.len(), probabilities.len()] != [count; 2]
        || !probabilities.iter().all(|p| p.is_normal() && *p > 0.0)
    {
        return Err(refusal(format!("give {count} amplitudes, and as many probabilities above 0")));
    }
    let scores = Vec::from_iter(probabilities.iter().map(|p| p.ln()));
    let ask =
        Ask::tempered(amplitudes, &scores, entropy).map_err(|why| refusal(why.to_string()))?;
    if (ask.amplitude_entropy() - entropy).abs() > 1e-4 {
        return Err(refusal(format!(
            "no power of these probabilities has an entropy of {entropy} bit; make them less even"
        )));
    }
    let mut rng = Rng::stream(config.seed, 0);
    let mut demapper =
        AxisTrainer::new(&fresh(&ask, efficiency.is_wide(), &mut rng), efficiency, &ask);
    for round in (0..config.steps.div_ceil(ROUND)).take_while(|_| !efficiency.is_wide()) {
        teach(&mut demapper, (round, config.steps), origin.snr_db, &mut rng);
    }
    Ok(Modem::from_model(
        "shaped",
        Model::shaped(origin, efficiency, ask, demapper.demapper().network),
    ))
}

/// Moves the places and probabilities of `start`, as if the demapper always kept up with them.
fn search(start: &Ask, n0: f64, steps: usize, observer: Observer) -> Result<Ask> {
    let mut mapper = AskMapper::new(start);
    for step in 0..steps {
        let exact = Formula::new(&Constellation::shaped(mapper.ask().clone()), Rule::Exact);
        let losses = amplitude_losses(mapper.ask(), &exact, n0);
        observer(Progress::new("search", step + 1, steps, bmi(mapper.ask(), &losses)))?;
        mapper.step(&losses, n0, 1.0)?;
    }
    Ok(mapper.ask().clone())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::modem::information::awgn_bmi;
    use crate::shaping::Efficiency;

    fn exact_bmi(ask: &Ask, snr_db: f64) -> f64 {
        let points = Constellation::shaped(ask.clone());
        awgn_bmi(&points, &Formula::new(&points, Rule::Exact), snr_db, 0)
    }

    #[test]
    fn a_poor_start_reaches_what_maxwell_boltzmann_gives_and_keeps_its_entropy() {
        let places = [1.0, 2.0, 5.0, 6.0, 9.0, 12.0, 13.0, 15.0];
        let scores = [0.0, -3.0, -3.5, -4.0, -4.5, -5.0, -5.5, -6.0];
        let start = Ask::tempered(&places, &scores, 2.375).unwrap();
        let found = search(&start, from_db(-15.7), 600, &mut |_| Ok(())).unwrap();
        let textbook = exact_bmi(&Ask::maxwell_boltzmann(4, 2.375).unwrap(), 15.7);
        assert!(exact_bmi(&start, 15.7) < textbook - 0.2 && exact_bmi(&found, 15.7) >= textbook);
        assert!((found.amplitude_entropy() - 2.375).abs() < 1e-5);
    }

    #[test]
    fn the_trained_modem_beats_maxwell_boltzmann_with_its_exact_demapper() {
        let efficiency = Efficiency::new(7.0).unwrap();
        let config =
            AmplitudeShapingConfig { steps: 10_000, ..AmplitudeShapingConfig::new(efficiency) };
        let modem = train_amplitude_shaping(&config, |_| ControlFlow::Continue(())).unwrap();
        let textbook = Ask::maxwell_boltzmann(4, efficiency.amplitude_entropy()).unwrap();
        let snr_db = config.design_snr_db();
        assert!(modem.awgn_bmi(snr_db) > exact_bmi(&textbook, snr_db + 0.03));
    }
}
