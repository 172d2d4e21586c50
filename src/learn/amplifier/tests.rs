use num_complex::Complex32;

use super::signal::ProbeSignal;
use super::*;
use crate::base::fir::Decimator;
use crate::base::math::{from_db, mean_power, to_db};
use crate::base::simd;
use crate::channel::{Channel, Impairments};
use crate::learn::Compute;
use crate::ofdm::Numerology;
use crate::phy::{DistortionMeter, Efficiency, Equalizer, Framer, Monitor, Stage, Synchronizer};
use crate::waveform::{Spectrum, Waveform};

const FACTOR: usize = 4;
const RATE: f64 = 20e6;

fn amplified(channel: &Impairments, waveform: &Waveform, samples: &[Complex32]) -> Vec<Complex32> {
    let mut dense = waveform.apply(samples);
    channel.amplifier_at(FACTOR as f64 * RATE).unwrap().unwrap().amplify(&mut dense);
    dense
}

/// The true ACLR, and the amplifier's peak output over S − γD, both in dB, on a signal that the trainer has not seen.
fn truth(channel: &Impairments, waveform: &Waveform, snr_db: f64) -> [f64; 2] {
    let signal = ProbeSignal::new(30_000, FACTOR);
    let output = amplified(channel, waveform, &signal.samples);
    let (gain, errors) = signal.errors(&output);
    let useful = from_db(-12.0) * gain * (1.0 - from_db(snr_db) * mean_power(&errors));
    let mut peak = [Complex32::ONE; 300];
    channel.amplifier_at(FACTOR as f64 * RATE).unwrap().unwrap().amplify(&mut peak);
    [
        Spectrum::new(FACTOR as f64, 0.0).of(&output).aclr_db().unwrap(),
        to_db(mean_power(&peak[299..]) / useful),
    ]
}

/// Sends one round through a room, at 10 dB for frames with the usual back-off. Returns its true ACLR.
fn step(trainer: &mut AmplifierTrainer, channel: &Impairments) -> f64 {
    let (round, numerology, monitor) =
        (trainer.round().unwrap().clone(), Numerology::default(), Monitor::default());
    let room = Impairments {
        taps: vec![[0.12, -0.03], [0.86, 0.0], [0.39, 0.28]],
        cfo_hz: 2e4,
        ..Impairments::default()
    };
    let mut room =
        Channel::new(room, RATE, from_db(-22.0) * 64.0 / 54.0, round.probe.round.into()).unwrap();
    let mut framer = Framer::for_numerology(numerology, 12.0);
    let (mut synchronizer, mut equalizer) =
        (Synchronizer::new(numerology, &monitor), Equalizer::new(numerology, &monitor));
    let mut meter = DistortionMeter::default();
    let report = round.probes().zip(0..).find_map(|(probe, sequence)| {
        let mut samples =
            framer.process(probe.frame((0, sequence), true)).unwrap().unwrap().samples;
        samples.extend([Complex32::ZERO; 1000]);
        let mut heard = Vec::new();
        Decimator::new(FACTOR).process(
            simd::level(),
            &amplified(channel, &round.as_probed(), &samples),
            &mut heard,
        );
        synchronizer
            .push(&room.process(&heard))
            .iter()
            .find_map(|frame| meter.hear(&equalizer.equalize(frame)))
    });
    trainer
        .learn(&crate::phy::Distortion::from_bytes(&report.unwrap().to_bytes()).unwrap())
        .unwrap();
    truth(channel, &round.waveform, 0.0)[0]
}

fn goal(bits: f64, aclr_db: f64) -> Goal {
    Goal {
        aclr_db,
        snr_db: Efficiency::new(bits).unwrap().threshold_db(),
        back_off_db: 0.0,
        factor: FACTOR,
    }
}

fn trained(channel: &Impairments, goal: Goal) -> AmplifierTrainer {
    let mut trainer = AmplifierTrainer::new(goal, (1, 1), None, &Compute::cpu());
    while trainer.round().is_some() {
        let aclr_db = step(&mut trainer, channel);
        assert!(aclr_db > goal.aclr_db - 3.0, "{aclr_db} at {:?}", trainer.progress);
        assert!(trainer.progress.back_off_db >= goal.back_off_db);
    }
    trainer
}

fn of_file(text: &str) -> Impairments {
    let folder = tempfile::tempdir().unwrap();
    let compressing = (0..=20)
        .map(|i| f64::from(i) / 40.0)
        .map(|x| format!("{x},{},{}\n", 20.0 - 40.0 * x.powi(4), 60.0 * x * x));
    std::fs::write(folder.path().join("hot.csv"), String::from_iter(compressing)).unwrap();
    std::fs::write(folder.path().join("channel.toml"), text).unwrap();
    Impairments::open(folder.path().join("channel.toml").to_str().unwrap()).unwrap()
}

/// An independent prototype needed 16.4 and 10.0 dB for plain frames, and 5.7 with a predistorter.
#[test]
fn both_measured_amplifiers_are_learned_to_a_prototypes_figures() {
    for (name, plain_db) in [("gan", 16.4), ("cmos", 10.0)] {
        let (channel, goal) = (Impairments::open(name).unwrap(), goal(4.0, 45.0));
        let trainer = trained(&channel, goal);
        let [plain, best] = [&trainer.candidates[0], trainer.best().unwrap()];
        let [aclr_db, peak_db] = truth(&channel, &best.waveform, goal.snr_db);
        assert!(
            aclr_db > 45.0 && peak_db < 6.2 && !trainer.has_memory(),
            "{name}: {aclr_db} {peak_db}"
        );
        let [_, own_plain_db] = truth(&channel, &plain.waveform, goal.snr_db);
        assert!((own_plain_db - plain_db).abs() < 1.0, "{name}: {own_plain_db}");
        assert!((best.gain_db.unwrap() - (own_plain_db - peak_db)).abs() < 0.2);
    }
}

/// The second delay lies between the model's taps, and is too long for either predistorter to undo.
#[test]
fn memory_is_found_and_the_limit_is_kept() {
    for (memory, most_db) in [
        ("delay_ns = 25, echo_db = -16, echo_deg = 70, envelope = 0.3", 7.6),
        ("delay_ns = 110, echo_db = -22, envelope = 0.1", 9.5),
    ] {
        let channel = of_file(&format!("amplifier = 'gan'\namplifier_memory = {{ {memory} }}"));
        let trainer = trained(&channel, goal(4.0, 45.0));
        let [aclr_db, peak_db] =
            truth(&channel, &trainer.best().unwrap().waveform, goal(4.0, 0.0).snr_db);
        assert!(trainer.has_memory() && aclr_db > 45.0 && peak_db < most_db, "{aclr_db} {peak_db}");
    }
}

#[test]
fn an_amplifier_that_saturates_early_and_the_users_limit_both_bound_the_drive() {
    let channel = of_file("amplifier = 'hot.csv'");
    let trainer = trained(&channel, goal(4.0, 40.0));
    let [aclr_db, peak_db] =
        truth(&channel, &trainer.best().unwrap().waveform, goal(4.0, 0.0).snr_db);
    assert!(aclr_db > 40.0 && peak_db < 6.2, "{aclr_db} {peak_db}");

    let trainer =
        trained(&Impairments::open("gan").unwrap(), Goal { back_off_db: 12.0, ..goal(4.0, 30.0) });
    assert!((12.0..12.5).contains(&trainer.best().unwrap().back_off_db));
}

#[test]
fn a_link_follows_an_amplifier_that_changes() {
    let mut trainer =
        AmplifierTrainer::new(goal(4.0, 45.0), (1, 1), None, &Compute::cpu()).following();
    for name in ["cmos", "gan"] {
        let channel = Impairments::open(name).unwrap();
        let rounds =
            (0..50).position(|_| step(&mut trainer, &channel) > 45.0 && trainer.is_settled());
        assert!(
            rounds.is_some() && trainer.progress.back_off_db < 9.0,
            "{name}: {:?}",
            trainer.progress
        );
    }
}
