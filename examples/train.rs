//! Learns a constellation of 64 points on AWGN, saves it, and compares it with 64-QAM.
//!
//! `cargo run --release --example train -- mine.safetensors`
//!
//! The file then serves as `--modem mine.safetensors` in any command.

use std::ops::ControlFlow;

use mynah::learn::{Progress, ShapingConfig, train_shaping};
use mynah::model::Modem;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: train MODEL_FILE")?;

    let mut config = ShapingConfig::new(6);
    // The shipped models take the default of 50,000 steps.
    config.steps = 2500;
    let learned =
        train_shaping(&config, |Progress { stage, step, steps, information, .. }| {
            if step == steps {
                eprintln!("{stage}: {information:.2} bit a symbol after {steps} steps");
            }
            ControlFlow::Continue(())
        })?;
    learned.save(&path)?;
    println!("Wrote {}, shaped for Es/N0 {} dB.", path.display(), config.design_snr_db());

    let limit_db = |modem: &Modem| modem.bmi_limit_db(config.code_rate).ok_or("no BMI limit");
    let learned_db = limit_db(&learned)?;
    let qam_db = limit_db(&Modem::open("qam64")?)?;
    println!("An ideal code of rate {} needs an Eb/N0 of", config.code_rate);
    println!("  {qam_db:.2} dB with Gray 64-QAM");
    println!("  {learned_db:.2} dB with the learned modem");
    println!("The gain is {:.2} dB.", qam_db - learned_db);
    Ok(())
}
