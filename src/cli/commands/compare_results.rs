//! What `mynah compare` and `mynah train air --full` print and plot.

use serde_json::{Map, Value, json};

use crate::base::error::Result;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::merged;
use crate::cli::ui::terminal::warn;
use crate::node::comparison::{Gain, NoCrossing, Outcome, Row, Score, Side, TARGET_BLER};
use crate::phy::{CopyChoice, Efficiency};
use crate::report::{Plot, Series};

/// A rate with its interval.
type Rate = fn(&Score) -> (Option<f64>, Option<[f64; 2]>);

fn print_table(outcome: &Outcome, console: &Console) -> Result<()> {
    let Outcome { comparison, rows, .. } = outcome;
    for contender in &comparison.contenders {
        console.say(format_args!("{:10} {}", contender.label(), contender.name()))?;
    }
    say_copy(outcome, console)?;
    if comparison.keeps_drive() {
        let db = comparison.handicap_db(0);
        console.say(format_args!("{:10} is behind the amplifier, by noise that the receiver adds; `learned` has {db} dB less", "power"))?;
    }
    let unit = if comparison.counts_frames() { "Frame" } else { "Block" };
    let keys: String =
        comparison.contenders.iter().map(|own| format!("{:>19}", own.label())).collect();
    console
        .say(format_args!("\n{unit} and bit error rates\npower dB  Es/N0 dB{keys}  frames lost"))?;
    for row in rows {
        let rate = |rate: Option<f64>| rate.map_or("-".into(), |rate| format!("{rate:.1e}"));
        let cell = |score: &Score| format!("{:>11} {:>7}", rate(score.bler()), rate(score.ber()));
        let cells: String = row.scores.iter().map(cell).collect();
        let snr = row.snr_db.map_or("-".into(), |db| format!("{db:.2}"));
        let lost: u32 =
            row.scores.iter().map(|score| comparison.frames.saturating_sub(score.frames)).sum();
        console.say(format_args!("{:8.2} {snr:>9}{cells} {lost:12}", row.power_db))?;
    }
    Ok(())
}

fn plot(Outcome { comparison, rows, .. }: &Outcome, label: &'static str, rate: Rate) -> Plot {
    // Two drives have two SNRs at one power.
    let place = |row: &Row, i| {
        if comparison.keeps_drive() {
            Some(row.power_db - comparison.handicap_db(i))
        } else {
            row.snr_db
        }
    };
    let curves = comparison.contenders.iter().enumerate().map(|(i, contender)| {
        let points = rows.iter().filter_map(|row| {
            let (rate, interval) = rate(&row.scores[i]);
            Some((place(row, i)?, rate?, interval))
        });
        Series::measured(&contender.name(), points)
    });
    let axes = [
        if comparison.keeps_drive() {
            "power behind the amplifier, dB"
        } else {
            "measured Es/N0, dB"
        },
        label,
    ];
    let title = format!("The {} on this link", label.split(',').next().unwrap_or(label));
    Plot { logarithmic: true, ..Plot::lines(&title, axes, curves.collect()) }
}

fn points(Outcome { comparison, rows, .. }: &Outcome) -> Vec<Value> {
    let points = rows.iter().map(|row| {
        let scores = comparison.contenders.iter().zip(&row.scores).map(|(contender, score)| {
            let rates = json!({
                "bler": score.bler(),
                "ber": score.ber(),
                "bler_interval": score.bler_interval(),
                "ber_interval": score.ber_interval(),
            });
            (contender.side.key().to_owned(), merged([json!(score), rates]))
        });
        merged([
            json!({ "power_db": row.power_db, "snr_db": row.snr_db, "copies": row.copies }),
            scores.collect(),
        ])
    });
    points.collect()
}

/// Which copy of the frames the figures are for, if a relay is heard or the user has named one.
fn say_copy(outcome: &Outcome, console: &Console) -> Result<()> {
    let has_other = outcome.rows.iter().any(|row| row.copies.frames_passed_over > 0);
    let text = match outcome.copy() {
        Some(CopyChoice::Combined) => "the direct and the relayed copy of each frame, combined",
        Some(CopyChoice::Relayed) => "the relayed copy of each frame",
        Some(CopyChoice::Direct) if has_other || outcome.comparison.copy.is_some() => {
            "the direct copy of each frame"
        }
        Some(CopyChoice::Direct) => "the direct copy of each frame; no relay was heard",
        None => return Ok(()),
    };
    console.say(format_args!("{:10} {text}", "measured"))
}

/// Warns if frames that never came would alone have kept a scheme above the target.
fn warn_of_lost_frames(Outcome { comparison, rows, .. }: &Outcome, threshold_db: f64) {
    let scores = rows.iter().filter(|row| row.power_db >= threshold_db).flat_map(|row| &row.scores);
    let (sent, came) = scores.fold((0.0, 0.0), |(sent, came), score| {
        (sent + f64::from(comparison.frames), came + f64::from(score.frames))
    });
    if came < (1.0 - TARGET_BLER) * sent {
        warn(format_args!(
            "above the threshold {:.1}% of the frames never arrived, and the error rates are of the rest",
            100.0 * (1.0 - came / sent)
        ));
    }
}

/// Why the scheme of that `name` has no threshold, and what to do.
fn explain(name: &str, why: NoCrossing) -> String {
    match why {
        NoCrossing::NoFrames => format!("no frame of {name} arrived"),
        NoCrossing::StartsBelow => {
            format!("{name} is not clearly above it at the lowest power; widen --power downwards")
        }
        NoCrossing::StaysAbove => format!(
            "{name} does not fall clearly below it, as on an error floor; widen --power, or give more --frames or gain"
        ),
        NoCrossing::Irregular => format!(
            "the errors of {name} do not fall steadily with the power; give a --power that stays out of clipping, or look for interference"
        ),
    }
}

/// Prints the error rates and the gains, and returns them as JSON.
pub(super) fn report(outcome: &Outcome, console: &Console) -> Result<Value> {
    print_table(outcome, console)?;
    let [blocks, bits]: [Rate; 2] =
        [|own| (own.bler(), own.bler_interval()), |own| (own.ber(), own.ber_interval())];
    console.plot(|| plot(outcome, "block error rate, with 95% intervals", blocks));
    console.plot(|| plot(outcome, "bit error rate, with 95% intervals", bits));
    outcome.comparison.contenders.iter().for_each(|own| console.uses(&own.scheme.modem));
    if outcome.foreign > 0 {
        warn(format_args!(
            "{} frames did not fit this comparison; give both ends the same flags",
            outcome.foreign
        ));
    }
    let comparison = &outcome.comparison;
    let learned = &comparison.contenders[0];
    let ours = outcome.threshold(0);
    ours.iter().for_each(|threshold| {
        warn_of_lost_frames(outcome, threshold.power_db + comparison.handicap_db(0))
    });
    let mut fields = Map::new();
    console.say(format_args!("\nAt a block error rate of {TARGET_BLER}, with 95% intervals:"))?;
    for (i, contender) in comparison.contenders.iter().enumerate().skip(1) {
        let theirs = outcome.threshold(i);
        let name = contender.name();
        let gain = match (&ours, &theirs) {
            (Ok(ours), Ok(theirs)) => Ok(ours.gain_over(theirs)),
            (Err(why), _) => Err(explain(&learned.name(), *why)),
            (_, Err(why)) => Err(explain(&name, *why)),
        };
        console.say(match &gain {
            Ok(Gain { db, interval_db: [low, high] }) => {
                format!("The gain over {name} is {db:.2} dB ({low:.2} to {high:.2}).")
            }
            Err(why) => format!("No gain over {name} can be given: {why}."),
        })?;
        let key = contender.side.key();
        let is_baseline = contender.side == Side::Baseline;
        let prefix = if is_baseline { String::new() } else { format!("{key}_") };
        let scheme = &contender.scheme;
        let is_by_modem = is_baseline && !comparison.counts_frames();
        fields.extend([
            (
                key.into(),
                json!(if is_by_modem { scheme.modem.name().into() } else { scheme.name() }),
            ),
            (format!("{key}_code"), json!(scheme.code_name())),
            (format!("{key}_power_db"), json!(theirs.ok().map(|threshold| threshold.power_db))),
            (format!("{prefix}gain_db"), json!(gain.as_ref().ok().map(|gain| gain.db))),
            (
                format!("{prefix}gain_interval_db"),
                json!(gain.as_ref().ok().map(|gain| gain.interval_db)),
            ),
            (format!("{prefix}no_gain_because"), json!(gain.err())),
        ]);
    }
    let own = json!({
        "points": points(outcome),
        "scheme": learned.name(),
        "schemes": Value::from_iter(comparison.contenders.iter().map(|own| (own.side.key(), own.name()))),
        "scheme_is": learned.label(),
        "copy": outcome.copy(),
        "learned_power_db": ours.ok().map(|threshold| threshold.power_db),
        "efficiency": learned.scheme.efficiency().map(Efficiency::bits),
    });
    Ok(merged([own, fields.into()]))
}
