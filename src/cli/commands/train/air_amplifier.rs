//! What `mynah train air --amplifier` sets out to learn, and what it prints and plots.

use std::path::Path;

use serde_json::{Value, json};

use crate::base::error::{Error, Result};
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{note, warn};
use crate::learn::Compute;
use crate::learn::amplifier::{AmplifierTrainer, Candidate, Goal};
use crate::learn::online::Checkpoint;
use crate::model::{AmplifierFile, Origin};
use crate::node::AmplifierRun;
use crate::phy::Efficiency;
use crate::radio::WaveformConfig;
use crate::report::{Plot, Series, Style};
use crate::waveform::Waveform;

/// What a run is for, and where it runs.
pub(super) struct Lesson<'a> {
    pub efficiency: Efficiency,
    pub aclr_db: f64,
    pub waveform: &'a WaveformConfig,
    pub rate: f64,
    /// The flags that name the link, and the link in words.
    pub place: [String; 2],
    /// Of the run, and of its random numbers.
    pub numbers: (u16, u64),
}

impl Lesson<'_> {
    /// With `resumes`, it goes on from any `checkpoint`.
    pub fn begin(
        self,
        checkpoint: &Checkpoint,
        resumes: bool,
        compute: &Compute,
    ) -> Result<AmplifierRun> {
        let Self { efficiency, aclr_db, waveform, rate, place: [flags, channel], numbers } = self;
        let goal = Goal::new(aclr_db, efficiency.threshold_db(), waveform)?;
        let saved = (resumes && checkpoint.0.exists())
            .then(|| AmplifierFile::load(&checkpoint.0))
            .transpose()?;
        if let Some(saved) = &saved {
            let fits = (saved.aclr_db, saved.waveform.factor) == (aclr_db, goal.factor);
            if !fits || saved.waveform.back_off_db() < goal.back_off_db - 0.5 {
                let remedy = "it is of a run with another --aclr, --oversample or --back-off; give those, or leave out --resume";
                return Err(Error::content(&checkpoint.0, remedy));
            }
            note(format_args!("Resuming at a back-off of {:.1} dB", saved.waveform.back_off_db()));
        }
        let trainer =
            AmplifierTrainer::new(goal, numbers, saved.map(|file| file.waveform), compute);
        let limit = waveform.back_off_db.map_or(String::new(), |db| format!(" --back-off {db}"));
        let command = format!(
            "mynah train air --role {flags} --amplifier --aclr {aclr_db} --efficiency {efficiency}{} --rate {rate} --oversample {}{limit} --seed {}",
            if efficiency.suits_version(2) { "" } else { " --frame-version 3" },
            goal.factor,
            numbers.1
        );
        let file = AmplifierFile {
            origin: Origin {
                command,
                seed: numbers.1,
                channel,
                snr_db: goal.snr_db,
                code_rate: 1.0,
            },
            waveform: trainer.waveform().clone(),
            rate,
            aclr_db,
            plain_back_off_db: AmplifierTrainer::first_back_off_db(&goal),
        };
        Ok(AmplifierRun::new(trainer, file, checkpoint.clone()))
    }
}

fn draw(trainer: &AmplifierTrainer, best: &Candidate, rate: f64, console: &Console) {
    let spectrum = |name: &str, waveform| {
        Series::new(
            name,
            trainer.spectrum(&waveform).into_iter().map(|(x, db)| (x * rate / 1e6, db)).collect(),
            Style::Line,
        )
    };
    console.plot(|| {
        let as_loud = Waveform::plain(best.waveform.factor, best.back_off_db);
        let series = vec![
            spectrum("plain, at the same drive", as_loud),
            spectrum(best.name, best.waveform.clone()),
        ];
        Plot::lines("The amplifier's spectrum, by the model", ["MHz from the centre", "dB"], series)
    });
    for (column, title, unit) in
        [(1, "Gain, by the model", "dB"), (2, "Phase, by the model", "degrees")]
    {
        let curve = |name, is_predistorted| {
            let points = trainer
                .curve(&best.waveform, is_predistorted)
                .into_iter()
                .map(|row| (row[0], row[column]));
            Series::new(name, points.collect(), Style::Line)
        };
        let series =
            || vec![curve("the amplifier alone", false), curve("behind the predistorter", true)];
        console.plot(|| Plot::lines(title, ["magnitude, as a share of the peak", unit], series()));
    }
}

/// Prints the result of a `run` that took so many `seconds`, and returns it as JSON.
pub(super) fn report(
    run: &AmplifierRun,
    seconds: f64,
    out: &Path,
    console: &Console,
) -> Result<Value> {
    let AmplifierRun { trainer, file, samples_sent, .. } = run;
    let best =
        trainer.best().ok_or_else(|| Error::Run("the training ended without a result".into()))?;
    draw(trainer, best, file.rate, console);
    let cell =
        |db: Option<f64>, digits: usize| db.map_or("-".into(), |db| format!("{db:.digits$}"));
    console
        .say("dB               back-off   ACLR  distortion  gain by the model  gain as heard")?;
    for Candidate {
        name, back_off_db, aclr_db, distortion_db, predicted_gain_db, gain_db, ..
    } in &trainer.candidates
    {
        let [distortion, predicted, heard] =
            [cell(*distortion_db, 1), cell(*predicted_gain_db, 2), cell(*gain_db, 2)];
        console.say(format_args!(
            "{name:16} {back_off_db:8.1} {aclr_db:6.1} {distortion:>11} {predicted:>18} {heard:>14}"
        ))?;
    }
    let (rounds, air_seconds) = (trainer.progress.rounds, *samples_sent as f64 / file.rate);
    console.say(format_args!(
        "The amplifier shows {} memory. That took {rounds} rounds and {seconds:.0} s, with {air_seconds:.2} s on the air.",
        if trainer.has_memory() { "some" } else { "no" }
    ))?;
    console.say("The ACLR is the model's, as the far end hears only the channel. Check it before you rely on it.")?;
    if trainer.unexplained().is_some_and(|share| share > 0.5) {
        warn(
            "the model leaves a part of the distortion unexplained. If that is not the receiver's own, the ACLR is worse than it says",
        );
    }
    let gain = best.gain_db.map_or(String::new(), |db| {
        format!(", which gains {db:.1} dB over plain frames at their best")
    });
    console.say(format_args!(
        "Kept '{}'{gain}. Send with --predistorter {}",
        best.name,
        out.display()
    ))?;
    Ok(json!({
        "kept": best.name,
        "gain_db": best.gain_db,
        "aclr_db": best.aclr_db,
        "back_off_db": best.back_off_db,
        "plain_back_off_db": file.plain_back_off_db,
        "has_memory": trainer.has_memory(),
        "unexplained": trainer.unexplained(),
        "candidates": trainer.candidates,
        "rounds": rounds,
        "snr_db": trainer.progress.snr_db,
        "air_seconds": air_seconds,
        "seconds": seconds,
    }))
}
