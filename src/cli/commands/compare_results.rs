//! What `mynah compare` and `mynah train air --full` print and plot.

use serde_json::{Map, Value, json};

use crate::base::error::Result;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::merged;
use crate::cli::ui::terminal::warn;
use crate::node::comparison::{Gain, Outcome, Score, Side, TARGET_BLER};
use crate::phy::Efficiency;
use crate::report::{Plot, Series, Style};

type Rate = fn(&Score) -> Option<f64>;

fn print_table(Outcome { comparison, rows, .. }: &Outcome, console: &Console) -> Result<()> {
    for contender in &comparison.contenders {
        console.say(format_args!("{:10} {}", contender.side.key(), contender.name()))?;
    }
    let unit = if comparison.counts_frames() { "Frame" } else { "Block" };
    let keys: String =
        comparison.contenders.iter().map(|own| format!("{:>19}", own.side.key())).collect();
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
    let curves = comparison.contenders.iter().enumerate().map(|(i, contender)| {
        let points = rows.iter().filter_map(|row| row.snr_db.zip(rate(&row.scores[i])));
        Series::new(contender.side.key(), points.collect(), Style::Dotted)
    });
    let axes = ["measured Es/N0, dB", label];
    Plot { logarithmic: true, ..Plot::lines("On this link", axes, curves.collect()) }
}

fn points(Outcome { comparison, rows, .. }: &Outcome) -> Vec<Value> {
    let points = rows.iter().map(|row| {
        let scores = comparison.contenders.iter().zip(&row.scores).map(|(contender, score)| {
            let rates = json!({ "bler": score.bler(), "ber": score.ber() });
            (contender.side.key().to_owned(), merged([json!(score), rates]))
        });
        merged([json!({ "power_db": row.power_db, "snr_db": row.snr_db }), scores.collect()])
    });
    points.collect()
}

/// Prints the error rates and the gains, and returns them as JSON.
pub(super) fn report(outcome: &Outcome, console: &Console) -> Result<Value> {
    print_table(outcome, console)?;
    console.plot(|| plot(outcome, "bit error rate", Score::ber));
    console.plot(|| plot(outcome, "block error rate", Score::bler));
    if outcome.foreign > 0 {
        warn(format_args!(
            "{} frames did not fit this comparison; give both ends the same flags",
            outcome.foreign
        ));
    }
    let comparison = &outcome.comparison;
    let learned = &comparison.contenders[0];
    let ours = outcome.threshold(0);
    let mut fields = Map::new();
    console.say(format_args!("\nAt a block error rate of {TARGET_BLER}, with 95% intervals:"))?;
    for (i, contender) in comparison.contenders.iter().enumerate().skip(1) {
        let theirs = outcome.threshold(i);
        let gain = ours.zip(theirs).map(|(ours, theirs)| ours.gain_over(theirs));
        let name = contender.name();
        console.say(match gain {
            Some(Gain { db, interval_db: [low, high] }) => {
                format!("The gain over {name} is {db:.2} dB ({low:.2} to {high:.2}).")
            }
            None => format!(
                "The sweep does not take both the learned scheme and {name} through it; widen --power, or give more --frames or gain."
            ),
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
            (format!("{key}_power_db"), json!(theirs.map(|threshold| threshold.power_db))),
            (format!("{prefix}gain_db"), json!(gain.map(|gain| gain.db))),
            (format!("{prefix}gain_interval_db"), json!(gain.map(|gain| gain.interval_db))),
        ]);
    }
    let own = json!({
        "points": points(outcome),
        "learned_power_db": ours.map(|threshold| threshold.power_db),
        "efficiency": learned.scheme.efficiency().map(Efficiency::bits),
    });
    Ok(merged([own, fields.into()]))
}
